"""The species of `compute: excitation`: the ground state, and each distinct one of `states`."""

from dataclasses import replace
from itertools import permutations

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, StateInput
from pyqmc_mpi.jobs.reaction.balance import Prebuilt, cut_at, truncation_of
from pyqmc_mpi.jobs.reaction.species import first_unit_cost
from pyqmc_mpi.setup import TrialDeterminants, build_determinants, make_system
from pyqmc_mpi.storage.reaction_file import Reaction, Species

_UNBALANCED = 5e-3  # hartree, between the energies that two expansions miss


def add_states(reaction: Reaction, settings: Input) -> Prebuilt:
    """Each state's CI is solved here, since only that tells its symmetry and root."""
    assert settings.system is not None
    wanted = settings.states or [StateInput(root=2)]
    _check_spins(settings, wanted)
    first = StateInput(irrep=settings.system.irrep, root=settings.system.root or 1)
    ground, built = _solved(settings, first, settings.system.spin, None)
    spin = ground.spin
    reaction.species = [ground]
    prebuilt = {ground.name: built}
    for index, state in enumerate(wanted):
        try:
            species, built = _solved(settings, state, spin, ground)
        except InputError as error:
            raise _in_states(error, settings, index) from None
        reaction.states.append(species.name)
        if species.name not in prebuilt:
            reaction.species.append(species)
            reaction.warnings += _balance_warnings(species, ground)
            prebuilt[species.name] = built
    reaction.order = _pairs_in_order(wanted, reaction.states, spin)
    # A state takes over the lower ones of its symmetry, so those run before it.
    reaction.species[1:] = sorted(reaction.species[1:], key=lambda one: one.root or 1)
    return prebuilt


def _pairs_in_order(wanted: list[StateInput], names: list[str], spin: int) -> list[list[str]]:
    kinds = [(spin if state.spin is None else state.spin, state.irrep) for state in wanted]
    return [
        [names[lower], names[upper]]
        for lower, upper in permutations(range(len(wanted)), 2)
        if kinds[lower] == kinds[upper] and wanted[lower].root < wanted[upper].root
    ]


def _check_spins(settings: Input, wanted: list[StateInput]) -> None:
    """Before any CI, which may take minutes."""
    assert settings.system is not None
    for index, state in enumerate(wanted):
        try:
            make_system(settings.system.model_copy(update={"spin": state.spin}))
        except InputError as error:
            raise _in_states(error, settings, index) from None


def _in_states(error: InputError, settings: Input, index: int) -> InputError:
    if error.key[:1] != ("system",):
        return InputError(f"{error} (This is in state {index + 1}.)", error.key)
    return InputError(str(error), ("states", index) if settings.states else ("compute",))


def _solved(
    settings: Input, state: StateInput, default_spin: int | None, ground: Species | None
) -> tuple[Species, TrialDeterminants]:
    """With `accuracy: high`, an excited state is cut to miss as much as the `ground` state."""
    assert settings.system is not None
    spin = default_spin if state.spin is None else state.spin
    system = settings.system.model_copy(update=dict(state) | {"spin": spin})
    orbitals = settings.wavefunction.orbitals
    if ground:
        orbitals = orbitals.model_copy(update={"occupations": None})
    built = build_determinants(system, orbitals)
    species = _species(built, is_ground=ground is None)
    if ground and species.name == ground.name:
        message = f"this is the ground state, {species.name}. Count `root` from 1 for that one."
        raise InputError(message, ("system", "root"))
    if settings.accuracy != "high":
        return species, replace(built, untruncated=None)
    threshold = orbitals.threshold
    if ground:
        threshold = truncation_of(built).threshold_for(ground.missing_energy or 0.0)
    return species, cut_at(threshold, species, built)


def _species(built: TrialDeterminants, is_ground: bool) -> Species:
    """Its name is the root and the term, as in 2_1A1. A prime is a p, for the shell's sake."""
    assert built.state is not None
    system = built.system
    irrep = built.state["irrep"]
    term = f"{built.state['multiplicity']}{irrep}".replace("'", "p").replace('"', "pp")
    return Species(
        name=f"{built.state['root']}_{term}",
        coefficient=-1 if is_ground else 1,
        atoms=list(range(len(system.atoms))),
        charge=system.net_charge,
        spin=system.up - system.down,
        has_ecp=any(atom.ecp for atom in system.atoms),
        is_given=is_ground,
        unit_cost=first_unit_cost(system),
        irrep=irrep,
        root=built.state["root"],
    )


def _balance_warnings(species: Species, ground: Species) -> list[str]:
    excess = (species.missing_energy or 0.0) - (ground.missing_energy or 0.0)
    if excess < _UNBALANCED:
        return []
    return [
        f"the whole selected CI of {species.name} misses {excess:.3f} hartree more than the ground "
        "state's, so its energy is biased upwards. Raise `selection.determinants`, or `threshold`"
    ]
