"""Warnings for a state that is probably not the one wanted, or that one determinant suits badly."""

from dataclasses import replace

from pyqmc_mpi.meanfield.atomic_moments import lost_moment_warnings, mulliken_moments
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.reference import Reference, find_reference
from pyqmc_mpi.meanfield.molecule.solver import HARTREE_FOCK, fitting_of
from pyqmc_mpi.meanfield.molecule.spin_ladder import MIN_ENERGY_GAIN, spin_name
from pyqmc_mpi.meanfield.search.lowest import NEARBY
from pyqmc_mpi.meanfield.search.mean_field import Point, determinant_of
from pyqmc_mpi.meanfield.state.subshells import configuration_text
from pyqmc_mpi.system.configuration import ground_configuration, held_configuration, hund_spin

# UHF lowers most open shells and aromatic rings a little. It shows static correlation when it also
# puts this many electrons into a natural orbital that the restricted determinant leaves empty.
_UNPAIRED = 0.25
_MIN_UHF_GAIN = 5e-3


def filling_warnings(reference: Reference) -> list[str]:
    """For another state of the same spin that is lower, or too close for the SCF to decide."""
    if not reference.minima or held_configuration(reference.system):
        return []
    current, *others = reference.minima
    if reference.fixed:
        lowest = reference.search.minima(current)[0]
        if lowest.energy > current.energy - MIN_ENERGY_GAIN:
            return []
        return [
            f"`occupations` gives an excited determinant: {_name(reference, lowest)} is lower, "
            f"{_energies(reference, lowest)}"
        ]
    term = reference.state_labels.term(current)
    for point in others:
        if point.energy < current.energy + NEARBY and reference.state_labels.term(point) != term:
            difference = point.energy - current.energy
            side = "above" if difference > 0 else "below"
            return [
                f"{_name(reference, point)} is only {abs(difference):.4f} hartree {side} "
                f"{_name(reference, current)}, and correlation may reverse their order: compare "
                f"the two{_occupations_hint(reference, point)}"
            ]
    return []


def spin_warnings(reference: Reference) -> list[str]:
    """For a lower determinant of another spin, and for one that is far lower with UHF."""
    if not reference.minima or held_configuration(reference.system):
        return []
    warnings = other_spin_warnings(reference)
    if reference.method != "uhf":
        warnings += _instability_warnings(reference)
    return warnings


def other_spin_warnings(reference: Reference) -> list[str]:
    if not reference.minima or held_configuration(reference.system):
        return []
    lower = _lowest_of_other_spin(reference)
    return [_other_spin_warning(reference, lower)] if lower else []


def moment_warnings(reference: Reference) -> list[str]:
    if reference.moments is None:
        return []
    solver = reference.solver
    up, down = solver.make_rdm1()
    found = mulliken_moments(solver.mol, up - down, solver.get_ovlp())
    return lost_moment_warnings(reference.moments, found)


def cas_spin_warnings(energy: float, others: dict[int, float]) -> list[str]:
    """`others` holds the energies of other spins in the active space of a state with `energy`."""
    return [
        f"a {spin_name(spin)} is lower in the same active space, at {other:.6f} hartree against "
        f"{energy:.6f}. If that is the state you want, set `spin: {spin}` under `system`"
        for spin, other in others.items()
        if other < energy - MIN_ENERGY_GAIN
    ]


def _lowest_of_other_spin(reference: Reference) -> Point | None:
    current = reference.minima[0]
    lowest = _ground_state_of_atom(reference)
    if lowest is None:
        ladder = reference.spin_ladder
        others = [minima[0] for minima in (*ladder.higher, *ladder.lower)]
        lowest = min([current, *others], key=lambda point: point.energy)
    return lowest if lowest.energy < current.energy - MIN_ENERGY_GAIN else None


def _ground_state_of_atom(reference: Reference) -> Point | None:
    """The determinant that a lone atom would have with no `spin` given."""
    system = reference.system
    if len(system.nuclei) > 1:
        return None
    spin = hund_spin(ground_configuration(system.nuclei[0].atomic_number, system.net_charge))
    up = (system.electrons + spin) // 2
    ground = replace(system, up=up, down=system.electrons - up)
    if held_configuration(ground) is None or up > reference.solver.mol.nao:
        return None
    mol = reference.solver.mol.copy()
    mol.spin = ground.up - ground.down
    fitted = fitting_of(reference.solver) is not None
    try:
        solver = find_reference(mol, ground, reference.method, None, fitted).solver
    except SettingError:  # It did not converge, which is no reason to refuse the state asked for.
        return None
    return reference.search.field.at(determinant_of(solver))


def _other_spin_warning(reference: Reference, lower: Point) -> str:
    spin = lower.determinant.spin
    current_spin = reference.solver.mol.spin
    is_molecule = len(reference.system.nuclei) > 1
    biased = spin > current_spin and reference.method in HARTREE_FOCK and is_molecule
    caveat = "Hartree-Fock favors high spin, but if" if biased else "If"
    return (
        f"{_name(reference, lower)} is lower than this {spin_name(current_spin)}, "
        f"{_energies(reference, lower)}. {caveat} that is the state you want, set `spin: {spin}` "
        "under `system`"
    )


def _instability_warnings(reference: Reference) -> list[str]:
    current = reference.minima[0]
    broken = reference.spin_ladder.broken
    psi = reference.state_labels.wavefunction(broken)
    unpaired = psi.natural_orbitals[0][reference.system.up :].max(initial=0)
    if broken.energy > current.energy - _MIN_UHF_GAIN or unpaired < _UNPAIRED:
        return []
    kind = "UHF" if reference.method in HARTREE_FOCK else f"unrestricted {reference.method}"
    return [
        f"the restricted determinant is unstable: {kind} is lower by at least "
        f"{current.energy - broken.energy:.4f} hartree, with <S^2> = {psi.spin_squared:.2f}. One "
        "restricted determinant describes this system badly: use `method: casscf` or `method: uhf`"
    ]


def _name(reference: Reference, point: Point) -> str:
    """As in "the triplet 3Sigma_g-"."""
    words = ["the", spin_name(point.determinant.spin)]
    labels = reference.state_labels
    if len(reference.system.nuclei) == 1 and (shells := labels.configuration(point)):
        words.append(configuration_text(shells))
    if term := labels.term(point):
        words.append(term)
    return " ".join(words)


def _energies(reference: Reference, point: Point) -> str:
    method = "Hartree-Fock" if reference.method in HARTREE_FOCK else reference.method
    # An atom's ground state is left as it is, since it can be a saddle point.
    is_atom = len(reference.system.nuclei) == 1
    final = reference.exact_field.at(point.determinant) if is_atom else reference.refined(point)
    return f"at {final.energy:.6f} hartree against {reference.solver.e_tot:.6f} with {method}"


def _occupations_hint(reference: Reference, point: Point) -> str:
    """The end of a sentence with the occupations of `point`, if they tell it from the solver's."""
    labels = reference.state_labels
    occupations = labels.occupations(point)
    if occupations is None or occupations == labels.occupations(reference.minima[0]):
        return ""
    listed = ", ".join(f"{irrep}: {counts}" for irrep, counts in occupations.items())
    return f". The former has `occupations: {{{listed}}}`"
