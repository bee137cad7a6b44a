"""Starting configurations: a rough but direct sample of |D|^2, so that warm-up is short.

The first determinant's square is a determinantal point process. Sampled on a cloud of points, it
puts every electron and spin on the right atom and in the right shell, however far apart the
fragments are, and never starts on a node.
"""

import numpy as np

from pyqmc_mpi.sampling.walkers import POSITIONS, walkers_at
from pyqmc_mpi.simd.random import START, Stream
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.wavefunction.build import form_of
from pyqmc_mpi.wavefunction.trial import Trial

_POINTS_PER_ELECTRON = 48
_FEWEST_POINTS = 2000
_WORK = 3e8  # multiplications to spend on a pool
_JITTER = 0.02


def starting_pool(trial: Trial) -> Floats:
    """(configurations, electrons, 3). It depends on the wave function alone, not on the seed."""
    system = trial.system
    random = np.random.default_rng(0)
    count = _cloud_size(system)
    points, volumes = system.boundary.cloud(system.nuclear_positions, count, random)
    size = int(np.clip(_WORK / (count * system.electrons**2), 16, 256))
    parts = []
    for s, electrons in enumerate([system.up, system.down]):
        if electrons:
            values = form_of(trial).rough_orbitals(s, points) * np.sqrt(volumes)[:, None]
            # Jitter keeps two electrons that chose one point apart.
            chosen = points[_draw_points(np.linalg.qr(values)[0], size, random)]
            parts.append(chosen + _JITTER * random.standard_normal(chosen.shape))
    return np.concatenate(parts, axis=1)


def pool_bytes(system: System) -> float:
    """What `starting_pool` takes in a cell: two copies of a jet for each point and real orbital."""
    columns = system.up if system.cell.has_real_twist else 2 * system.up
    return 2 * 40.0 * _cloud_size(system) * columns


def _cloud_size(system: System) -> int:
    return max(_FEWEST_POINTS, _POINTS_PER_ELECTRON * system.electrons)


def _draw_points(basis: Floats, size: int, random: np.random.Generator) -> Integers:
    """(size, n) indices of points, with probability det(basis[indices])^2 if it is orthonormal."""
    n = basis.shape[1]
    left = np.tile((basis**2).sum(axis=1), (size, 1))
    spanned = np.zeros((size, n, n))
    chosen = np.zeros((size, n), dtype=np.int64)
    for k in range(n):
        running = np.cumsum(np.maximum(left, 0.0), axis=1)
        chosen[:, k] = (running < random.random((size, 1)) * running[:, -1:]).sum(axis=1)
        row = basis[chosen[:, k]]
        row -= np.einsum("wk,wkj->wj", np.einsum("wkj,wj->wk", spanned, row), spanned)
        spanned[:, k] = row / np.linalg.norm(row, axis=1, keepdims=True)
        left -= (spanned[:, k] @ basis.T) ** 2
    return chosen


def first_walkers(pool: Floats, identifiers: range, stream: Stream) -> Floats:
    """The walkers with these identifiers, each a member of the pool that its own numbers pick."""
    walkers = walkers_at(np.zeros((len(identifiers), *pool.shape[1:])), identifiers.start)
    picks = (stream.uniform(walkers[:, :2], 0, START) * len(pool)).astype(int)
    walkers[:, POSITIONS:] = pool.reshape(len(pool), -1)[picks]
    return walkers
