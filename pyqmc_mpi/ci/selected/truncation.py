"""How much of the correlation energy a selected CI misses once it is cut at a threshold."""

import bisect
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyqmc_mpi.ci.selected.molecule import CiState

_LEAST_GAP = 1e-3  # relative; weights closer than this may be equal by symmetry
_SMALLEST_WEIGHT = 1e-5


@dataclass(frozen=True, eq=False)
class Truncation:
    """All energies are in hartree."""

    solution: CiState

    def missing_energy(self, threshold: float) -> float:
        """The energy of the cut expansion, less that of the whole with its second order."""
        solution = self.solution
        return max(solution.energy_of(solution.cut(threshold)) - solution.full_energy, 0.0)

    @cached_property
    def correlation_energy(self) -> float:
        """What the largest CSF misses by itself."""
        return self.missing_energy(self._thresholds[0])

    def threshold_for(self, missing_energy: float) -> float:
        """The one whose expansion misses most nearly so much."""
        thresholds = self._thresholds
        after = bisect.bisect(thresholds, -missing_energy, key=lambda t: -self.missing_energy(t))
        neighbours = thresholds[max(after - 1, 0) : after + 1]
        return min(neighbours, key=lambda t: abs(self.missing_energy(t) - missing_energy))

    @cached_property
    def _thresholds(self) -> list[float]:
        """Falling. Each lies in a gap between the weights, so that it splits no equal ones."""
        weights = np.sort(abs(self.solution.weights))[::-1]
        weights = np.append(weights[weights > _SMALLEST_WEIGHT], _SMALLEST_WEIGHT / 2)
        is_gap = weights[1:] < (1 - _LEAST_GAP) * weights[:-1]
        return [float(f"{middle:.6g}") for middle in np.sqrt(weights[1:] * weights[:-1])[is_gap]]
