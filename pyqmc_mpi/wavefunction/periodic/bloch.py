"""The Bloch orbitals of a solid as plain data, and their B-spline coefficients."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyqmc_mpi.simd import WIDTH
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.wavefunction.polynomials import solid_harmonics
from pyqmc_mpi.wavefunction.shell import Shell

PADDING = 3  # knots beyond a grid's own, which a cubic spline reaches
_ALIASES = np.arange(-3, 4)


@dataclass(frozen=True, eq=False)
class Bloch:
    """phi(r) = sum_L exp(i k.L) sum_mu C_mu chi_mu(r - L), over the primitive `lattice`.

    centres       (atoms, 3): those of the shells
    vectors       (bands, 3): k, in 1/bohr
    coefficients  (2, functions, bands): the real and the imaginary part of C
    pairs         the number of leading bands that have two columns, a real and an imaginary part.
                  Unless the determinant `is_complex`, these stand for k and -k. The rest are real.
    grid          (3,): the knots of the splines along each reduced lattice vector
    errors        the kinetic energy of the splines' error, and the variance that it adds, for one
                  electron
    """

    lattice: Floats
    centres: Floats
    vectors: Floats
    coefficients: Floats
    pairs: int
    is_complex: bool
    grid: Integers
    errors: Floats

    @cached_property
    def cell(self) -> Cell:
        return Cell(self.lattice)

    @property
    def columns(self) -> int:
        return len(self.vectors) + self.pairs

    @property
    def fractions(self) -> Floats:
        """(bands, 3): k.a / 2 pi for each reduced lattice vector a."""
        return np.asarray(self.vectors @ self.cell.reduced.T / (2 * np.pi))

    @property
    def table_shape(self) -> tuple[int, int]:
        """Knots, and columns in whole vectors."""
        return int(np.prod(self.grid + PADDING)), WIDTH * -(-self.columns // WIDTH)

    @property
    def table_bytes(self) -> float:
        return 8 * float(np.prod(self.table_shape, dtype=float))


def table_digest(bloch: Bloch, shells: tuple[Shell, ...]) -> bytes:
    """Of all that `fill_table` reads."""
    parts = [bloch.lattice, bloch.centres, bloch.vectors, bloch.coefficients, bloch.grid]
    parts += [np.array([bloch.pairs])]
    for shell in shells:
        parts += [np.array([shell.atom, shell.momentum]), shell.exponents, shell.coefficients]
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()


def fill_table(bloch: Bloch, shells: tuple[Shell, ...], table: Floats) -> None:
    """`table` has `bloch.table_shape`. Its knots run from -1 to grid + 1, with Bloch's phases."""
    table[:, bloch.columns :] = 0.0
    fractions = bloch.fractions - np.rint(bloch.fractions)
    for fraction in np.unique(fractions, axis=0):
        bands = np.flatnonzero((fractions == fraction).all(axis=1))
        amplitudes = plane_wave_amplitudes(bloch, shells, fraction, bands)
        for band, own in zip(bands.tolist(), amplitudes.T, strict=True):
            knots = _knots(own.reshape(bloch.grid), fraction).ravel()
            table[:, band + min(band, bloch.pairs)] = knots.real
            if band < bloch.pairs:
                table[:, 2 * band + 1] = knots.imag


def _frequencies(size: int, fraction: float) -> Floats:
    """Those of a grid, in cycles per cell and in the order of the FFT."""
    return np.asarray(np.fft.fftfreq(size, 1 / size) + fraction)


def plane_wave_amplitudes(
    bloch: Bloch, shells: tuple[Shell, ...], fraction: Floats, bands: Integers
) -> np.typing.NDArray[np.complex128]:
    """(waves, bands), for orbitals whose mean square is 1.

    At q = k + G, the transform of r^l Y_lm exp(-a r^2) is
    (pi / a)^(3/2) (-i / 2a)^l q^l Y_lm exp(-q^2 / 4a).
    """
    axes = np.meshgrid(*map(_frequencies, bloch.grid, fraction), indexing="ij")
    q = np.stack(axes, axis=-1).reshape(-1, 3) @ bloch.cell.reciprocal
    squares = np.square(q).sum(axis=1)
    harmonics = {m: solid_harmonics(m, q) for m in {shell.momentum for shell in shells}}
    phases = np.exp(-1j * bloch.centres @ q.T)
    coefficients = (bloch.coefficients[0] + 1j * bloch.coefficients[1])[:, bands]
    total = np.zeros((len(q), len(bands)), dtype=complex)
    ends = np.cumsum([shell.size for shell in shells])
    for shell, rows in zip(shells, np.split(coefficients, ends[:-1]), strict=True):
        a = shell.exponents
        weights = shell.coefficients * (np.pi / a) ** 1.5 / (2 * a) ** shell.momentum
        radial = np.exp(-np.outer(squares, 1 / (4 * a))) @ weights * (-1j) ** shell.momentum
        total += (radial * phases[shell.atom])[:, None] * (harmonics[shell.momentum] @ rows)
    return np.asarray(total / np.sqrt(bloch.cell.volume))


def _knots(
    amplitudes: np.typing.NDArray[np.complex128], fraction: Floats
) -> np.typing.NDArray[np.complex128]:
    """The spline that is nearest to these waves in the mean square, one axis at a time."""
    for axis, size in enumerate(amplitudes.shape):
        shape = [-1 if other == axis else 1 for other in range(3)]
        x = _frequencies(size, fraction[axis]) / size
        gain = np.sinc(x) ** 4 / (np.sinc(x[:, None] + _ALIASES) ** 8).sum(axis=1)
        periodic = size * np.fft.ifft(amplitudes * gain.reshape(shape), axis=axis)
        knots = np.arange(-1, size + PADDING - 1)
        phases = np.exp(2j * np.pi * fraction[axis] * knots / size)
        amplitudes = periodic.take(knots % size, axis=axis) * phases.reshape(shape)
    return amplitudes
