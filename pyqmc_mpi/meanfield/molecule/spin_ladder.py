"""The determinants of other spins that lie below a given one."""

from dataclasses import dataclass
from functools import cached_property

from pyqmc_mpi.meanfield.search.descent import minimum
from pyqmc_mpi.meanfield.search.lowest import DeterminantSearch, anything
from pyqmc_mpi.meanfield.search.mean_field import Point
from pyqmc_mpi.meanfield.search.stability import stable, without_constraints

MIN_ENERGY_GAIN = 1e-3
"""In hartree: how much lower another state must be, to count."""

_SPIN_NAMES = "singlet doublet triplet quartet quintet sextet septet octet nonet".split()


@dataclass(frozen=True, eq=False)
class SpinLadder:
    """From `start`, spins are tried in each direction for as long as the energy falls."""

    search: DeterminantSearch
    start: Point

    @cached_property
    def higher(self) -> list[list[Point]]:
        """The minima of each spin, lowest first, by rising spin and falling energy."""
        return self._falling(2)

    @cached_property
    def lower(self) -> list[list[Point]]:
        """Likewise, by falling spin."""
        return self._falling(-2)

    @cached_property
    def broken(self) -> Point:
        """What `start` becomes without its spin and spatial symmetry."""
        return self.unrestricted(self.start)

    def unrestricted(self, point: Point) -> Point:
        field = self.search.field
        return stable(field, minimum(field, without_constraints(point)), anything)

    def _falling(self, change: int) -> list[list[Point]]:
        rungs = []
        point = self.start
        while point.determinant.spin + change >= 0:
            minima = self.search.flipped(point, change)
            if not minima or minima[0].energy > point.energy - MIN_ENERGY_GAIN:
                break
            rungs.append(minima)
            point = minima[0]
        return rungs


def spin_name(spin: int) -> str:
    return _SPIN_NAMES[spin] if spin < len(_SPIN_NAMES) else f"state of multiplicity {spin + 1}"
