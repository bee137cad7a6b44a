"""The distinct species of a reaction, with their charges, spins and coefficients."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.input import Source
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.jobs.reaction.sharing import sweep_cost
from pyqmc_mpi.runs.populations import typical_variance
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.storage.reaction_file import Species
from pyqmc_mpi.system import Floats, System, bonds

_SAME_DISTANCE = 1e-4  # bohr


def find_species(compute: str, given: SystemInput, whole: System) -> list[Species]:
    """`whole` is the system that `given` describes. A molecule with no spin gets the lowest."""
    everything = list(range(len(whole.atoms)))
    sign = 1 if compute == "interaction" else -1
    first = _species(given, whole, everything, given.charge, given.spin, sign)
    if compute == "ionization":
        others = [_ion(given, whole, first)]
    else:
        groups = [[index] for index in everything]
        if compute == "interaction":
            groups = _fragment_atoms(given, whole)
        others = _fragments(given, whole, groups, -sign)
    return _with_distinct_names([replace(first, is_given=True), *_merged(others, whole)])


@contextlib.contextmanager
def naming(species: Species, source: Source) -> Iterator[None]:
    """Adds to an error the species that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{source.locate(error)} (This is in the run of {species.name}.)"
        ) from None
    except RunError as error:
        raise RunError(f"{error} (This is in the run of {species.name}.)") from None


def system_input(given: SystemInput, species: Species) -> SystemInput:
    """The `system` of a species, with none of the keys of a reaction."""
    if species.twist:
        return given.model_copy(update={"twists": [tuple(species.twist)]})
    return SystemInput.model_construct(
        units="bohr",
        atoms=[(given.atoms or [])[index] for index in species.atoms],
        charge=species.charge,
        spin=species.spin,
        irrep=species.irrep,
        root=species.root,
        ecp=given.ecp if species.has_ecp else None,
    )


def _species(
    given: SystemInput, whole: System, atoms: list[int], charge: int, spin: int | None, sign: int
) -> Species:
    """With no `spin`, it has the default one."""
    nuclei = System(tuple(whole.atoms[index] for index in atoms), 0, 0)
    name = nuclei.formula + ("+" if charge > 0 else "-") * abs(charge)
    species = Species(name, sign, atoms, charge, 0, any(atom.ecp for atom in nuclei.atoms))
    if nuclei.net_charge == charge and not spin:
        return replace(species, exact_energy=nuclei.nuclear_repulsion)
    system = make_system(system_input(given, species).model_copy(update={"spin": spin}))
    return replace(species, spin=system.up - system.down, unit_cost=first_unit_cost(system))


def first_unit_cost(system: System) -> float:
    return typical_variance(system) * sweep_cost(system.electrons)


def check_ion_spin(given: SystemInput, whole: System, spin: int) -> None:
    """For the ionisation of `whole`, whose own `spin` is known."""
    is_ambiguous = spin > 0 and len(whole.nuclei) > 1 and whole.electrons > 2
    if given.ion_spin is None and is_ambiguous:
        spins = f"{spin - 1} or {spin + 1}"
        message = f"the ion of this open-shell molecule may have spin {spins}. Say which."
        raise InputError(message, ("system", "ion_spin"))


def _ion(given: SystemInput, whole: System, neutral: Species) -> Species:
    check_ion_spin(given, whole, neutral.spin)
    try:
        return _species(given, whole, neutral.atoms, given.charge + 1, given.ion_spin, 1)
    except InputError as error:
        raise InputError(f"in the ion, {error}", ("system", "ion_spin")) from None


def _fragment_atoms(given: SystemInput, whole: System) -> list[list[int]]:
    if given.fragments:
        return [[number - 1 for number in fragment] for fragment in given.fragments]
    from scipy.sparse.csgraph import connected_components

    count, group = connected_components(bonds.are_bonded(whole))
    if count == 1:
        message = "all atoms are in one bonded group. List the atoms of each fragment."
        raise InputError(message, ("system", "fragments"))
    return [np.flatnonzero(group == number).tolist() for number in range(count)]


def _fragments(
    given: SystemInput, whole: System, groups: list[list[int]], sign: int
) -> list[Species]:
    for name in ("fragment_charges", "fragment_spins"):
        if (values := getattr(given, name)) is not None and len(values) != len(groups):
            message = f"expected {len(groups)} numbers, one for each fragment, found {len(values)}."
            raise InputError(message, ("system", name))
    found = []
    for index, atoms in enumerate(groups):
        charge = given.fragment_charges[index] if given.fragment_charges else 0
        spin = given.fragment_spins[index] if given.fragment_spins else None
        try:
            found.append(_species(given, whole, atoms, charge, spin, sign))
        except InputError as error:
            name = "fragment_spins" if error.key == ("system", "spin") else "fragment_charges"
            raise InputError(f"in fragment {index + 1}, {error}", ("system", name)) from None
    return found


def _merged(fragments: list[Species], whole: System) -> list[Species]:
    """Those that a rigid motion or a reflection makes equal are one species."""
    distances = bonds.distances(whole.positions)
    distinct: list[tuple[Species, Floats]] = []
    for fragment in fragments:
        shape = _shape(fragment, whole, distances)
        for known, known_shape in distinct:
            is_alike = (known.name, known.spin) == (fragment.name, fragment.spin)
            if is_alike and abs(shape - known_shape).max() < _SAME_DISTANCE:
                known.coefficient += fragment.coefficient
                break
        else:
            distinct.append((fragment, shape))
    return [species for species, _ in distinct]


def _shape(species: Species, whole: System, distances: Floats) -> Floats:
    """All its distances, sorted by their two elements and then by length."""
    symbols = {index: whole.atoms[index].symbol for index in species.atoms}
    pairs = sorted((symbols[a], symbols[b], distances[a, b]) for a in symbols for b in symbols)
    return np.array([distance for *_, distance in pairs])


def _with_distinct_names(species: list[Species]) -> list[Species]:
    """As in H2O.1 and H2O.2. Case does not count, since on some file systems CO and Co are one."""
    totals = Counter(one.name.lower() for one in species)
    seen: Counter[str] = Counter()
    for one in species:
        key = one.name.lower()
        seen[key] += 1
        if totals[key] > 1:
            one.name = f"{one.name}.{seen[key]}"
    return species
