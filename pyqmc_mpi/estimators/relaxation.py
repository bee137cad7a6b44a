"""The relaxation time of DMC, measured on its walkers.

Under diffusion, a quantity f decorrelates in a time of at least Var(f) / <|grad f|^2 / 2>. This is
Feynman's single-mode estimate of 1 / gap. The boundary chooses f. For hydrogen it gives
2.56 / hartree, where 1 / gap is 2.67. In a cell it gives 2 S(G) / G^2 at the shortest G, which in
the gas tends to 1 / omega_p.
"""

import numpy as np

from pyqmc_mpi.estimators.observables.observable import total
from pyqmc_mpi.parallel.exact import join_limbs
from pyqmc_mpi.system import Floats, Integers, System

# The places in the sums: counts of snapshots and of walkers in them, then weighted sums.
_SNAPSHOTS, _SAMPLES, _WEIGHT, _MEAN, _SQUARE, _GRADIENT = range(6)
_ENOUGH_SNAPSHOTS = 16
_ENOUGH_SAMPLES = 32768  # which give the time to about 5 %
_FEWEST_SAMPLES = 200
_LONGEST = 50.0  # 1/hartree, times the system's time scale; an unbound electron never relaxes


def no_sums() -> Floats:
    return np.zeros(_GRADIENT + 1)


def snapshot_limbs(system: System, weights: Floats, positions: Floats) -> Integers:
    """Exact sums over some walkers, to be added over the ranks and given to `add_snapshot`.

    `weights` is (walkers,), and `positions` is (walkers, electrons, 3).
    """
    terms, half_gradient_squared = system.boundary.slowest_mode(system.nuclear_positions, positions)
    # A running sum adds in one order, whatever the number of walkers.
    f = np.cumsum(terms, axis=1)[:, -1:]
    return total(weights, np.ones_like(f), f, f * f, half_gradient_squared)


def add_snapshot(sums: Floats, walkers: int, limbs: Integers) -> Floats:
    return np.asarray(sums + np.concatenate([[1, walkers], join_limbs(limbs)]))


def is_well_measured(sums: Floats) -> bool:
    return bool(sums[_SNAPSHOTS] >= _ENOUGH_SNAPSHOTS and sums[_SAMPLES] >= _ENOUGH_SAMPLES)


def relaxation_time(sums: Floats, time_scale: float = 1.0) -> float | None:
    """In 1/hartree; None while there are too few samples."""
    if sums[_SAMPLES] < _FEWEST_SAMPLES:
        return None
    variance = sums[_SQUARE] - sums[_MEAN] ** 2 / sums[_WEIGHT]
    return float(np.clip(variance / sums[_GRADIENT], 0.0, _LONGEST * time_scale))
