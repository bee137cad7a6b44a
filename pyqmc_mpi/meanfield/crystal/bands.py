"""Occupied bands in Gaussians, which reach the splines by way of their plane waves."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.meanfield.basis.gaussians import Contraction, to_shells
from pyqmc_mpi.meanfield.crystal.splining import (
    Splined,
    SplineSettings,
    allowed_variance,
    plane_wave_expansion,
)
from pyqmc_mpi.system import Floats
from pyqmc_mpi.system.arrays import Complexes
from pyqmc_mpi.system.cell import Cell, indices_within
from pyqmc_mpi.system.plane_waves import PlaneWaveBands
from pyqmc_mpi.system.supercell import Crystal
from pyqmc_mpi.wavefunction.periodic.gaussian_bloch import fourier_transforms, radial_transform
from pyqmc_mpi.wavefunction.shell import Shell

LEAST_GAP = 1e-4  # hartree; a smaller one is an open shell
_LOST_SHARE = 0.01  # of the variance that the splines may add, for the waves that are left out
_STEP = 0.1
_LENGTHS = np.arange(4, 80, _STEP)  # of q, in 1/bohr. No default grid holds a longer wave.
_WAVES_AT_A_TIME = 2**14


@dataclass(frozen=True, eq=False)
class Bands:
    """Those of one spin. `occupied` has the coefficients (functions, bands) at the `k_points`."""

    contractions: list[Contraction]
    k_points: Floats
    occupied: list[Complexes]


def spline_expansion(crystal: Crystal, up: Bands, down: Bands, settings: SplineSettings) -> Splined:
    """As `plane_wave_expansion`."""
    waves = list(in_plane_waves(crystal, up))
    others = waves if down is up else list(in_plane_waves(crystal, down))
    return plane_wave_expansion(crystal, waves, others, settings)


def in_plane_waves(crystal: Crystal, bands: Bands) -> Iterator[PlaneWaveBands]:
    """At each k that has any. Their levels are not known, and are given as 0."""
    points = [pair for pair in zip(bands.k_points, bands.occupied, strict=True) if pair[1].size]
    if not points:
        return
    joined = np.hstack([orbitals for _, orbitals in points])
    shells, parts = to_shells(bands.contractions, np.array([joined.real, joined.imag]))
    coefficients = parts[0] + 1j * parts[1]
    longest = _longest_wave(shells, coefficients, _LOST_SHARE * allowed_variance(crystal.system))
    ends = np.cumsum([orbitals.shape[1] for _, orbitals in points])
    for (k, _), own in zip(points, np.split(coefficients, ends[:-1], axis=1), strict=True):
        yield _at_one_k(crystal, shells, own, k, longest)


def _at_one_k(
    crystal: Crystal, shells: tuple[Shell, ...], coefficients: Complexes, k: Floats, longest: float
) -> PlaneWaveBands:
    cell = Cell(crystal.lattice)
    centres = np.array([atom.position for atom in crystal.atoms])
    indices = indices_within(longest + float(np.linalg.norm(k)), cell.reciprocal)
    indices = indices[np.linalg.norm(k + indices @ cell.reciprocal, axis=1) <= longest]
    amplitudes = np.empty((coefficients.shape[1], len(indices)), dtype=np.complex64)
    for first in range(0, len(indices), _WAVES_AT_A_TIME):
        waves = slice(first, first + _WAVES_AT_A_TIME)
        q = k + indices[waves] @ cell.reciprocal
        amplitudes[:, waves] = fourier_transforms(shells, centres, coefficients, q).T
    amplitudes /= np.sqrt(cell.volume)
    return PlaneWaveBands(k, indices, amplitudes, np.zeros(len(amplitudes)))


def _longest_wave(shells: tuple[Shell, ...], coefficients: Complexes, allowed: float) -> float:
    """The q beyond which a band has a mean <|lap / 2|^2> of less than `allowed`.

    Such short waves of two atoms, or of two Y_lm, hardly overlap. So their squares add.
    """
    channels: dict[tuple[int, int], list[tuple[Floats, Complexes]]] = defaultdict(list)
    ends = np.cumsum([shell.size for shell in shells])
    for shell, rows in zip(shells, np.split(coefficients, ends[:-1]), strict=True):
        radial = radial_transform(shell, _LENGTHS**2) * _LENGTHS**shell.momentum
        channels[shell.atom, shell.momentum].append((radial, rows.ravel()))
    power = np.zeros(len(_LENGTHS))
    for channel in channels.values():
        radials, weights = map(np.array, zip(*channel, strict=True))
        power += ((weights @ weights.conj().T).real @ radials * radials).sum(axis=0)
    density = power * _LENGTHS**6 / (4 * (2 * np.pi) ** 3 * coefficients.shape[1])
    beyond = _STEP * np.cumsum(density[::-1])[::-1]
    return float(_LENGTHS[np.count_nonzero(beyond[:-1] > allowed)])
