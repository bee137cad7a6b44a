"""How many configurations an iteration of the optimiser samples."""

import math
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.optimization.progress import SAMPLE_INCREASES

_SAMPLE_GROWTH = 3
_LAST_ITERATIONS = 2  # of a fixed number, which have the full sample whatever they gain
_MOST_ELECTRONS_AT_FULL_SAMPLE = 50
_FEWEST_TESTS = 4096  # configurations, within the range of samples below
_TEST_SAMPLES = 2, 128
_FEWEST_PER_PARAMETER = 40  # configurations for each of the Jastrow factor's, in a first iteration
_STORED_NUMBERS = 1e8  # what reconfiguration keeps by default, over all ranks


def default_configurations(parameters: int, electrons: int, method: str) -> int:
    """For the last iterations. A noisy step loses about 0.3 variance parameters / configurations.

    Half the usual sample then loses 0.1 mHa per heavy atom, which large systems accept.
    """
    chosen = float(np.clip(2000 * parameters, 2e5, 1e6))
    if electrons > _MOST_ELECTRONS_AT_FULL_SAMPLE:
        chosen /= 2
    if method == "reconfiguration":
        chosen = min(chosen / 4, _STORED_NUMBERS / max(parameters, 1))
    return int(chosen)


def iterations_above(increases: int) -> int:
    """How many of a fixed number of iterations, at its end, must have more `increases` than so."""
    return _LAST_ITERATIONS + SAMPLE_INCREASES - 1 - increases


def fewest_increases(done: int, iterations: int | None) -> int:
    """Of the sample, after `done` of a fixed number of `iterations`, so that it ends up full."""
    if iterations is None:
        return 0
    return sum(iterations - done <= iterations_above(k) for k in range(SAMPLE_INCREASES))


@dataclass(frozen=True)
class Schedule:
    """A sample holds all the `walkers`. The last iterations fit their steps to `configurations`."""

    configurations: int
    walkers: int
    jastrow_parameters: int

    @property
    def skipped_increases(self) -> int:
        """Those that count as made from the start, since a smaller sample would fit only noise."""
        fewest = _FEWEST_PER_PARAMETER * self.jastrow_parameters
        return sum(self._configurations(k) < fewest for k in range(SAMPLE_INCREASES - 1))

    def _configurations(self, increases: int) -> float:
        shrink: int = _SAMPLE_GROWTH ** max(SAMPLE_INCREASES - increases, 0)
        return self.configurations / shrink

    def fit_samples(self, increases: int) -> int:
        """Those that the derivatives are averaged over, after so many `increases` of the sample."""
        return math.ceil(self._configurations(increases) / self.walkers)

    def test_samples(self, increases: int) -> int:
        """Those on which two or more functions are compared."""
        fewest = np.clip(math.ceil(_FEWEST_TESTS / self.walkers), *_TEST_SAMPLES)
        return max(self.fit_samples(increases) // 3, int(fewest))
