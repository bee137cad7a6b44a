"""How far splines are from the plane waves that they stand for, in closed form.

Along one axis, the spline of a wave of x cycles per knot has the amplitude
t_m = gain(x) sinc^4(x + m) at x + m, for every whole m. The error is t_m - delta_m0. Waves of the
grid have no alias in common, so their errors add in squares. A wave beyond the grid is lost.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np

from pyqmc_mpi.meanfield.crystal.time_reversal import WaveSums
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.arrays import Flags
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.wavefunction.periodic.bloch import spline_gain

_ALIASES = np.arange(-10, 11)
_POWERS = np.arange(5)  # of one component of q, in q^4
_NYQUIST = 0.5 - 1e-9  # cycles per knot; a wave at 1/2 could not be told from its opposite
_ROUNDING = 2.0**-48 / 3  # the largest mean square of single precision's relative error
_SQUARES = 151 / 315, 2 / 3  # the integrals of a cubic B-spline's square, and of its slope's


class SplineError:
    """For all `points` together. It keeps only their |c_G|^2, added over the bands."""

    def __init__(self, cell: Cell, points: Iterable[WaveSums]) -> None:
        self._cell = cell
        self._polynomials = _polynomials(cell)
        self._spectra = list(map(_spectrum, points))

    def on(self, grid: Integers) -> Floats:
        """<|grad d|^2 / 2> and <|lap d / 2|^2> for the errors d, added over the electrons.

        The first bounds the rise of the energy, and the second is the variance that it adds.
        """
        total = np.zeros((len(_POWERS),) * 3)
        for frequencies, power in self._spectra:
            factors = map(_moments, frequencies, grid)
            for weight, (a, b, c) in zip((1, -2, 1), zip(*factors, strict=True), strict=True):
                total += weight * np.tensordot(a.T, b.T @ (power @ c), axes=1)
        return np.asarray(abs(np.tensordot(self._polynomials, total, axes=3)))

    def of_rounding(self, grid: Integers) -> Floats:
        """<|d|^2> and <|grad d|^2 / 2> at most, where each knot is rounded to single precision.

        The errors of the knots are independent, and Parseval's theorem gives the knots' own size.
        """
        knots = 0.0
        for frequencies, power in self._spectra:
            a, b, c = (_gains(own / size) ** 2 for own, size in zip(frequencies, grid, strict=True))
            knots += float(power @ c @ b @ a)
        value, slope = _SQUARES
        axes = np.square(grid[:, None] * self._cell.reciprocal / (2 * np.pi)).sum()
        return np.asarray(_ROUNDING * knots * value**2 * np.array([value, slope * axes / 2]))


def fit_on(grid: Integers, frequencies: Floats) -> Flags:
    """Which of these waves (waves, 3), in cycles per cell, the splines hold."""
    return np.asarray((abs(frequencies) < _NYQUIST * grid).all(axis=1))


def _spectrum(sums: WaveSums) -> tuple[list[Floats], Floats]:
    """The frequencies along each axis of a box, in cycles per cell, and |c_G|^2 in that box."""
    lowest = sums.indices.min(axis=0)
    power = np.zeros(sums.indices.max(axis=0) - lowest + 1)
    power[tuple((sums.indices - lowest).T)] = np.square(abs(sums.coefficients)).sum(axis=0)
    starts = lowest + sums.group.fraction
    return [start + np.arange(n) for start, n in zip(starts, power.shape, strict=True)], power


def _gains(x: Floats) -> Floats:
    """0 for the waves that a grid loses."""
    gains = np.zeros(len(x))
    is_held = abs(x) < _NYQUIST
    gains[is_held] = spline_gain(x[is_held])
    return gains


def _moments(frequencies: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Each (frequencies, powers): sum_m w_m f_m^power, with w = t^2, t delta and delta."""
    x = frequencies / size
    gain = _gains(x)
    aliases = x[:, None] + _ALIASES
    amplitudes = gain[:, None] * np.sinc(aliases) ** 4
    squares = np.einsum("xm,xmp->xp", amplitudes**2, (size * aliases)[..., None] ** _POWERS)
    own = frequencies[:, None] ** _POWERS
    return squares, (gain * np.sinc(x) ** 4)[:, None] * own, own


def _polynomials(cell: Cell) -> Floats:
    """(2, powers, powers, powers): q^2 / 2 and its square, in the frequencies along the axes."""
    metric = cell.reciprocal @ cell.reciprocal.T / 2
    polynomials = np.zeros((2, *(len(_POWERS),) * 3))
    for i, j in product(range(3), repeat=2):
        polynomials[0][tuple(np.bincount([i, j], minlength=3))] += metric[i, j]
    for i, j, k, m in product(range(3), repeat=4):
        polynomials[1][tuple(np.bincount([i, j, k, m], minlength=3))] += metric[i, j] * metric[k, m]
    return polynomials
