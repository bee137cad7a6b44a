"""The spin of a molecule whose input gives none: the lowest, Hund's, or a question."""

from dataclasses import replace

from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.hund import fills_the_open_level, hund_determinant
from pyqmc_mpi.meanfield.molecule.reference import Reference
from pyqmc_mpi.meanfield.molecule.spin_ladder import spin_name
from pyqmc_mpi.meanfield.search.mean_field import Point

# In hartree, between unrestricted determinants. They put the singlet of Al2 0.003 below its triplet
# ground state, and that of ozone 0.012 below its triplet.
_CLEAR_MARGIN = 0.005


def default_spin(lowest: Reference, has_active_space: bool) -> int:
    """Up minus down electrons, given the determinant of the `lowest` spin. Raises if in doubt.

    If it `has_active_space`, that will compare the spins of a molecule without a metal.
    """
    spin = lowest.system.up - lowest.system.down
    # The ground state of two electrons has no node, and so is a singlet.
    if lowest.system.electrons <= 2 or not lowest.minima or not lowest.spin_ladder.higher:
        return spin
    higher = lowest.spin_ladder.higher
    has_metal = lowest.search.frontier.metal_shells is not None
    # Hartree-Fock overrates the spins beyond Hund's, as in B2. With a metal they may be real.
    for minima in higher[-1:] if has_metal else higher[::-1]:
        if _follows_hund(lowest, minima[:1] if has_metal else minima):
            return minima[0].determinant.spin
    if not has_metal and (has_active_space or _is_clearly_lowest(lowest)):
        return spin
    other = higher[-1][0]
    gain = lowest.minima[0].energy - other.energy
    raise spin_in_doubt(spin, other.determinant.spin, gain, "as one determinant")


def spin_in_doubt(spin: int, other: int, gain: float, where: str) -> SettingError:
    """The `other` spin is lower than the default one by `gain` hartree."""
    choices = [f"{value} for a {spin_name(value)}" for value in range(spin, other + 1, 2)]
    return SettingError(
        f"the spin is in doubt, since a {spin_name(other)} is {gain:.3f} hartree below the "
        f"{spin_name(spin)} {where}, and correlation may reverse that. State the spin, as up "
        f"minus down electrons: {', '.join(choices)}",
        "spin",
    )


def _follows_hund(lowest: Reference, minima: list[Point]) -> bool:
    """Whether the `minima` of a higher spin have a half-filled level, and are clearly lower."""
    hund = hund_determinant(lowest.solver, lowest.state_labels, minima)
    # Electrons that leave a full level, as in C2, are an excitation, which Hartree-Fock favours.
    if hund is None or fills_the_open_level(lowest.minima[0], hund, lowest.solver.get_ovlp()):
        return False
    return _margin(lowest, hund) < -_CLEAR_MARGIN


def _is_clearly_lowest(lowest: Reference) -> bool:
    """The nearest unrestricted minima mostly tell. If not, the lowest ones are searched for."""
    ladder = lowest.spin_ladder
    points = [ladder.broken, *(ladder.unrestricted(minima[0]) for minima in ladder.higher)]
    if _is_first_clearly_lowest(points):
        return True
    search = replace(ladder.search, keep_symmetry=False)
    return _is_first_clearly_lowest([search.minima(point)[0] for point in points])


def _is_first_clearly_lowest(points: list[Point]) -> bool:
    first, *others = points
    return all(other.energy - first.energy > _CLEAR_MARGIN for other in others)


def _margin(lowest: Reference, high: Point) -> float:
    """By how much the lowest spin beats that of `high`, once both may break spin symmetry.

    A restricted determinant pairs electrons that a diradical or a stretched bond keeps apart, so
    it makes the low spin far too high. An unrestricted one tells how they prefer to couple.
    """
    ladder = lowest.spin_ladder
    return ladder.unrestricted(high).energy - ladder.broken.energy
