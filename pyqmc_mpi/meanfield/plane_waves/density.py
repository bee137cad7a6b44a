"""The density of an SCF: its sum over the k-points, and its mixing from cycle to cycle."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.meanfield.plane_waves.basis import Orbitals, overlaps
from pyqmc_mpi.meanfield.plane_waves.kohn_sham import Density, KohnSham
from pyqmc_mpi.meanfield.plane_waves.mixing import Mixer
from pyqmc_mpi.meanfield.plane_waves.occupations import Filling
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats, Integers

_DAMPING = 0.8
_SCREENING = 0.5  # 1/bohr; Kerker's, which holds back the longest waves of the density
_SPIN_CURVATURE = 1.0  # hartree bohr^3: a rough second derivative of the energy by the spin density
_EMPTY = 1e-7  # of a level's electron
_UNIT = 2.0**-36  # of the whole numbers in which the ranks add densities and occupations
_SUM_AND_DIFFERENCE = np.array([[1.0, 1.0], [1.0, -1.0]])


def density_of(
    world: World,
    kohn_sham: KohnSham,
    points: Floats,
    orbitals: dict[int, Orbitals],
    filling: Filling,
) -> Density:
    """Collective. Each rank has the `orbitals` (spins, bands, waves) of some of the `points`."""
    hubbard = kohn_sham.hubbard
    spins = kohn_sham.problem.spins
    values = np.zeros((kohn_sham.distinct_spins, kohn_sham.grid.size), dtype=np.int64)
    matrices = np.zeros((len(values), hubbard.size, hubbard.size), dtype=np.int64)
    electrons = filling.electrons
    for k, both in orbitals.items():
        basis = kohn_sham.basis(points[k])
        for spin, own in enumerate(both):
            weights = electrons[spin, k][electrons[spin, k] > _EMPTY * filling.weights[k]]
            filled = own[: len(weights)]
            values[spin] += _whole(basis.density(filled, weights))
            if hubbard.size and len(weights):
                parts = overlaps(hubbard.orbitals(basis), filled)
                matrices[spin] += _whole((parts * weights @ parts.conj().T).real * spins / 2)
    sums, blocks = (_UNIT * own.astype(float) for own in world.sum_together(values, matrices))
    amplitudes = [kohn_sham.grid.amplitudes(own / kohn_sham.cell.volume) for own in sums]
    occupations = [hubbard.symmetric(own, kohn_sham.group) for own in blocks]
    if reversal := kohn_sham.reversal:
        amplitudes.append(kohn_sham.grid.moved(amplitudes[0], reversal))
        occupations.append(hubbard.symmetric(occupations[0], reversal))
    return Density(np.array(amplitudes), np.array(occupations))


def _whole(values: Floats) -> Integers:
    return np.asarray(np.rint(values / _UNIT), dtype=np.int64)


@dataclass(frozen=True)
class Mixture:
    """The next `density`, and an estimate of the `error` in the last one's energy, in hartree."""

    density: Density
    error: float


def mix(kohn_sham: KohnSham, mixer: Mixer, given: Density, found: Density) -> Mixture:
    """`found` is the density of the bands in the potential of `given`."""
    start = _as_vector(given)
    change = _as_vector(found) - start
    squares = kohn_sham.grid.lengths**2
    curvatures = [kohn_sham.coulomb, np.full(len(squares), _SPIN_CURVATURE)]
    of_waves = kohn_sham.cell.volume * np.repeat(curvatures[: kohn_sham.problem.spins], 2)
    of_shells = np.broadcast_to(kohn_sham.hubbard.strengths, found.occupations.shape)
    metric = np.append(of_waves, of_shells) / 2
    damping = np.full(len(start), _DAMPING)
    damping[: 2 * len(squares)] *= np.repeat(squares / (squares + _SCREENING**2), 2)
    mixed = mixer.next(start, change, metric, damping)
    return Mixture(_from_vector(mixed, found), float(metric @ change**2))


def _as_vector(density: Density) -> Floats:
    """The charge, any spin, and the occupations."""
    spins = len(density.amplitudes)
    parts = _SUM_AND_DIFFERENCE[:spins, :spins] @ density.amplitudes
    return np.append(parts.view(float), density.occupations)


def _from_vector(vector: Floats, like: Density) -> Density:
    spins = len(like.amplitudes)
    parts, occupations = np.split(vector, [2 * like.amplitudes.size])
    inverse = _SUM_AND_DIFFERENCE[:spins, :spins] / spins
    amplitudes = inverse @ parts.view(complex).reshape(spins, -1)
    return Density(amplitudes, occupations.reshape(like.occupations.shape))
