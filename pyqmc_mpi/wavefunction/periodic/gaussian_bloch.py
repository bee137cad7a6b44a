"""Bloch orbitals as lattice sums of Gaussians, which is how formats up to 3 store a solid."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyqmc_mpi.system import Floats
from pyqmc_mpi.system.arrays import Complexes
from pyqmc_mpi.wavefunction.periodic.bloch import PADDING, Bloch, Group, Table, spline_gain
from pyqmc_mpi.wavefunction.polynomials import solid_harmonics
from pyqmc_mpi.wavefunction.shell import Shell


@dataclass(frozen=True, eq=False)
class GaussianBloch(Bloch):
    """phi(r) = sum_L exp(i k.L) sum_mu C_mu chi_mu(r - L), for both spins.

    centres       (atoms, 3): those of the shells
    vectors       (bands, 3): k, in 1/bohr
    coefficients  (2, functions, bands): the real and the imaginary part of C
    pairs         the number of leading bands that have two columns
    """

    shells: tuple[Shell, ...]
    centres: Floats
    vectors: Floats
    coefficients: Floats
    pairs: int

    @property
    def _fractions(self) -> Floats:
        return np.asarray(self.vectors @ self.cell.reduced.T / (2 * np.pi))

    @cached_property
    def groups(self) -> list[list[Group]]:
        firsts = np.flatnonzero(np.diff(self.vectors, axis=0, prepend=np.inf).any(axis=1))
        in_pairs = firsts < self.pairs
        columns = np.diff(firsts, append=len(self.vectors)) * (1 + in_pairs)
        return [list(map(Group, self._fractions[firsts], columns.tolist(), in_pairs.tolist()))]

    @cached_property
    def digest(self) -> str:
        parts = [self.lattice, self.centres, self.vectors, self.coefficients, self.grid]
        parts += [np.array([self.pairs])]
        for shell in self.shells:
            parts += [np.array([shell.atom, shell.momentum]), shell.exponents, shell.coefficients]
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    def fill(self, which: int, table: Table) -> None:
        table[:, self.columns(which) :] = 0.0
        fractions = self._fractions - np.rint(self._fractions)
        coefficients = self.coefficients[0] + 1j * self.coefficients[1]
        for fraction in np.unique(fractions, axis=0):
            bands = np.flatnonzero((fractions == fraction).all(axis=1))
            axes = np.meshgrid(*map(_frequencies, self.grid, fraction), indexing="ij")
            q = np.stack(axes, axis=-1).reshape(-1, 3) @ self.cell.reciprocal
            transforms = fourier_transforms(self.shells, self.centres, coefficients[:, bands], q)
            amplitudes = transforms / np.sqrt(self.cell.volume)
            for band, own in zip(bands.tolist(), amplitudes.T, strict=True):
                knots = _knots(own.reshape(self.grid), fraction).ravel()
                table[:, band + min(band, self.pairs)] = knots.real
                if band < self.pairs:
                    table[:, 2 * band + 1] = knots.imag


def radial_transform(shell: Shell, squares: Floats) -> Floats:
    """f at these q^2, where the shell's transform is f (-i q)^l Y_lm.

    For r^l Y_lm exp(-a r^2), it is (pi / a)^(3/2) (2a)^-l exp(-q^2 / 4a).
    """
    a = shell.exponents
    weights = shell.coefficients * (np.pi / a) ** 1.5 / (2 * a) ** shell.momentum
    return np.asarray(np.exp(-np.outer(squares, 1 / (4 * a))) @ weights)


def fourier_transforms(
    shells: tuple[Shell, ...], centres: Floats, coefficients: Complexes, q: Floats
) -> Complexes:
    """(waves, bands): of sum_mu C_mu chi_mu, with `coefficients` (functions, bands), at `q`."""
    squares = np.square(q).sum(axis=1)
    harmonics = {m: solid_harmonics(m, q) for m in {shell.momentum for shell in shells}}
    phases = np.exp(-1j * centres @ q.T)
    total = np.zeros((len(q), coefficients.shape[1]), dtype=complex)
    ends = np.cumsum([shell.size for shell in shells])
    for shell, rows in zip(shells, np.split(coefficients, ends[:-1]), strict=True):
        radial = radial_transform(shell, squares) * (-1j) ** shell.momentum
        total += (radial * phases[shell.atom])[:, None] * (harmonics[shell.momentum] @ rows)
    return total


def _frequencies(size: int, fraction: float) -> Floats:
    """Those of a grid, in cycles per cell and in the order of the FFT."""
    return np.asarray(np.fft.fftfreq(size, 1 / size) + fraction)


def _knots(amplitudes: Complexes, fraction: Floats) -> Complexes:
    """The spline that is nearest to these waves in the mean square, one axis at a time."""
    for axis, size in enumerate(amplitudes.shape):
        shape = [-1 if other == axis else 1 for other in range(3)]
        gain = spline_gain(_frequencies(size, fraction[axis]) / size)
        periodic = size * np.fft.ifft(amplitudes * gain.reshape(shape), axis=axis)
        knots = np.arange(-1, size + PADDING - 1)
        phases = np.exp(2j * np.pi * fraction[axis] * knots / size)
        amplitudes = periodic.take(knots % size, axis=axis) * phases.reshape(shape)
    return amplitudes
