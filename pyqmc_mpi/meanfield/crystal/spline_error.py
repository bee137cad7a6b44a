"""How far the splines are from the lattice sums of Gaussians that they stand for."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.cell import indices_within
from pyqmc_mpi.wavefunction.orbitals import CUSP_TERMS, OrbitalSet, build_orbitals
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch
from pyqmc_mpi.wavefunction.periodic.splines import build_splines
from pyqmc_mpi.wavefunction.shell import Shell

_POINTS = 1000  # that are uniform in the cell, and as many again about the nuclei
_NEAR = 1.2  # bohr; most of the error lies this close to a nucleus
_TAIL = 18.0  # a r^2 at which the most diffuse Gaussian ends


class SplineError:
    """For the bands of the first k, at fixed random points."""

    def __init__(self, bloch: Bloch, shells: tuple[Shell, ...]) -> None:
        bands = (bloch.vectors == bloch.vectors[0]).all(axis=1)
        coefficients = bloch.coefficients[:, :, bands]
        self._bloch = replace(
            bloch, vectors=bloch.vectors[bands], coefficients=coefficients, pairs=int(bands.sum())
        )
        self._shells = shells
        self._points, self._weights = _sample(bloch)
        self._exact = lattice_sums(self._bloch, shells, self._points)

    def on(self, grid: Integers) -> Floats:
        """<|grad d|^2 / 2> and <|lap d / 2|^2>, for the error d of a normalised orbital.

        The first bounds the rise of the energy, and the second is the variance that it adds.
        """
        found = build_splines(replace(self._bloch, grid=grid), self._shells).at(self._points)
        squares = self._weights @ np.square(found - self._exact).sum(axis=1)
        norm = self._weights @ np.square(self._exact[:, :, 0]).sum(axis=1)
        return np.array([squares[1:4].sum() / (2 * norm), squares[4] / (4 * norm)])


def _sample(bloch: Bloch) -> tuple[Floats, Floats]:
    """Points, and the inverse of their density."""
    cell = bloch.cell
    random = np.random.default_rng(0)
    near = min(_NEAR, cell.radius)
    offsets = random.standard_normal((_POINTS, 3))
    offsets *= near * random.random((_POINTS, 1)) / np.linalg.norm(offsets, axis=1, keepdims=True)
    close = np.resize(bloch.centres, (_POINTS, 3)) + offsets
    points = np.vstack([random.random((_POINTS, 3)) @ cell.reduced, close])
    r = np.linalg.norm(cell.minimum_image(points[:, None] - bloch.centres), axis=2)
    about_nuclei = np.mean((r < near) / (4 * np.pi * near * r**2), axis=1)
    return points, 1 / (1 / cell.volume + about_nuclei)


def _gathered(bloch: Bloch, shells: tuple[Shell, ...]) -> Bloch:
    """The same orbitals, from the images of the centres that are nearest to the first."""
    centres = bloch.centres[0] + bloch.cell.minimum_image(bloch.centres - bloch.centres[0])
    owners = np.repeat([shell.atom for shell in shells], [shell.size for shell in shells])
    phases = np.exp(1j * (centres - bloch.centres)[owners] @ bloch.vectors.T)
    moved = (bloch.coefficients[0] + 1j * bloch.coefficients[1]) * phases
    return replace(bloch, centres=centres, coefficients=np.array([moved.real, moved.imag]))


def lattice_sums(bloch: Bloch, shells: tuple[Shell, ...], points: Floats) -> Floats:
    """(points, 2 bands, 5), as `Splines.at` gives them where all bands have two columns."""
    bloch = _gathered(bloch, shells)
    cell = bloch.cell
    atoms = len(bloch.centres)
    columns = bloch.coefficients.transpose(1, 2, 0).reshape(bloch.coefficients.shape[1], -1)
    no_cusps = np.zeros(atoms), np.zeros((atoms, CUSP_TERMS, columns.shape[1]))
    orbitals = build_orbitals(OrbitalSet(shells, False, bloch.centres, columns, *no_cusps))
    middle = bloch.centres.mean(axis=0)
    home = middle + cell.minimum_image(points - middle)
    reach = np.sqrt(_TAIL / min(shell.exponents.min() for shell in shells))
    reach += np.linalg.norm(bloch.centres - middle, axis=1).max()
    farthest = np.linalg.norm(home - middle, axis=1).max()
    total = np.zeros((len(points), len(bloch.vectors), 5), dtype=complex)
    for shift in indices_within(reach + farthest, cell.reduced) @ cell.reduced:
        near = np.linalg.norm(home - shift - middle, axis=1) < reach
        if near.any():
            parts = orbitals.at(home[near] - shift)
            phases = np.exp(1j * (points - home + shift)[near] @ bloch.vectors.T)
            total[near] += phases[:, :, None] * (parts[:, ::2] + 1j * parts[:, 1::2])
    both = np.stack([total.real, total.imag], axis=2).reshape(len(points), -1, 5)
    return np.asarray(np.sqrt(cell.volume) * both)
