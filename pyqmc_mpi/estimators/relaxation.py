"""The relaxation time of DMC, measured on its walkers.

Under diffusion, a quantity f decorrelates in a time of at least Var(f) / <|grad f|^2 / 2>. This is
Feynman's single-mode estimate of 1 / gap. Here f = sum_i d_i^3, with d_i the distance of electron i
from the nearest nucleus. It has the symmetry of the energy, and it weights the most loosely bound
electrons, which are the slowest. For hydrogen it gives 2.56 / hartree, where 1 / gap is 2.67.

In a cell the slowest motion is that of the longest density waves, so f = sum_i sum_G cos G.r_i over
the shortest G. The estimate is then 2 S(G) / G^2, which in the gas tends to 1 / omega_p.
"""

import numpy as np

from pyqmc_mpi.estimators.observables.observable import inner, total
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
    mode = _density_wave if system.cell else _breathing
    terms, half_gradient_squared = mode(system, positions)
    # A running sum adds in one order, whatever the number of walkers.
    f = np.cumsum(terms, axis=1)[:, -1:]
    return total(weights, np.ones_like(f), f, f * f, half_gradient_squared)


def _breathing(system: System, positions: Floats) -> tuple[Floats, Floats]:
    """Each (walkers, electrons): d^3, and |grad d^3|^2 / 2."""
    squares = np.full(positions.shape[:2], np.inf)
    for nucleus in system.nuclei:
        offsets = positions - nucleus.position
        squares = np.minimum(squares, inner(offsets, offsets))
    return squares * np.sqrt(squares), 4.5 * squares * squares


def _density_wave(system: System, positions: Floats) -> tuple[Floats, Floats]:
    """Each (walkers, electrons): sum_G cos G.r, and half the square of its gradient."""
    cell = system.cell
    assert cell is not None
    # The waves are tied to an atom, so that the time does not depend on the origin.
    offsets = positions - system.atoms[0].position if system.atoms else positions
    values = np.zeros(positions.shape[:2])
    gradients = np.zeros(positions.shape)
    for wave in cell.shortest_waves(1)[0] @ cell.reciprocal:
        phases = inner(offsets, wave)
        values += np.cos(phases)
        gradients -= np.sin(phases)[..., None] * wave
    return values, inner(gradients, gradients) / 2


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
