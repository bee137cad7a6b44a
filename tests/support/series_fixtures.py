"""Synthetic series whose statistics are known exactly."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.record import Record


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def ar1(rng):
    """Stationary x_k = phi x_(k-1) + noise, of unit variance. Its T_c is (1 + phi) / (1 - phi)."""

    def draw(phi, *shape):
        noise = rng.normal(size=shape)
        noise[..., 1:] *= np.sqrt(1 - phi**2)
        return lfilter([1.0], [1.0, -phi], noise)

    return draw


@pytest.fixture
def record_of():
    """A record whose measured steps have these energies, after no warm-up."""

    def build(energies, walkers=100, timestep=None):
        rows = np.zeros((1 + len(energies), len(column.COLUMNS)))
        rows[:, column.WEIGHT] = rows[:, column.WALKERS] = walkers
        rows[1:, column.ENERGY] = walkers * energies
        return Record(walkers, timestep, series=column.Series(rows), warm=True, short_warmup=True)

    return build
