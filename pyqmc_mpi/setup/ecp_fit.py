"""A tabulated pseudopotential as a sum of Gaussian terms, to a measured accuracy.

Each channel is fitted by least squares with ever longer series of c r^n exp(-alpha r^2), and the
error is held orthogonal to smooth densities. It then oscillates quickly, and moves energies far
less than its size suggests. So the test of a fit is the lowest levels of one electron about the
bare ion, in the table and in the fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal

from pyqmc_mpi.formats.ecp_table import EcpTable
from pyqmc_mpi.system import Floats, Pseudopotential

# In hartree, for each channel. A table with a kink at its core radius never meets the two goals.
_SHIFT_GOAL = 1e-5
_SPREAD_GOAL = 1e-2
_LARGEST_SHIFT = 1e-4
_STEP = 0.005  # bohr
_RADII = np.arange(_STEP, 12, _STEP)
_LEVELS = 2
_MOMENTA = range(4)  # that the local part is tested with
_FINITE = 1e-2  # hartree bohr; r V(r) at the nucleus is less, unless the potential diverges
_WEAK = 1e-3  # hartree; the radius where a channel falls below it is the unit of the exponents
_COULOMB_EXPONENT = 30.0
_SIZES = 6, 9, 12, 16, 24, 32, 40
_POWERS = (0,), (0, 4), (2, 4)  # that a series takes in turn
_EXPONENTS = (6, 50), (6, 150), (8, 400)  # its first and last
_SMOOTH_EXPONENTS = 0.02, 20  # of the densities
_SMOOTH_WEIGHT = 100.0
_RIDGE = 1e-8  # holds the terms under about 1e7 hartree, so that their sum keeps its digits


class PoorFitError(Exception):
    """The message says by how much it misses."""


@lru_cache(maxsize=16)
def fit_table(table: EcpTable) -> Pseudopotential:
    inside = table.radii[-1] >= _RADII
    channels = {
        momentum: inside * CubicSpline(table.radii, values)(_RADII) / _RADII
        for momentum, values in table.channels.items()
    }
    local = channels[-1] - table.valence / _RADII
    rows = []
    for momentum, values in channels.items():
        momenta = _MOMENTA if momentum < 0 else [momentum]
        ions = [_Ion.of(own, local + channels.get(own, 0.0)) for own in momenta]
        singular = table.valence if momentum < 0 else 0.0
        if abs(table.channels[momentum][0] - singular) > _FINITE:
            singular = table.channels[momentum][0]
        rows += [(momentum, *term) for term in _fit_channel(values, singular, ions)]
    return Pseudopotential(table.core_electrons, np.array(rows, dtype=float))


@dataclass(frozen=True, eq=False)
class _Ion:
    """One electron of one l, by finite differences. `shares` (levels, radii) are its densities."""

    diagonal: Floats
    levels: Floats
    shares: Floats

    @classmethod
    def of(cls, momentum: int, potential: Floats) -> "_Ion":
        diagonal = potential + momentum * (momentum + 1) / (2 * _RADII**2) + 1 / _STEP**2
        levels, orbitals = _lowest(diagonal)
        return cls(diagonal, levels, orbitals.T**2)

    def shift(self, error: Floats) -> float:
        return float(abs(_lowest(self.diagonal + error)[0] - self.levels).max())

    def spread(self, error: Floats) -> float:
        return float(np.sqrt(self.shares @ error**2).max())


def _lowest(diagonal: Floats) -> tuple[Floats, Floats]:
    beside = np.full(len(diagonal) - 1, -0.5 / _STEP**2)
    levels, orbitals = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, _LEVELS - 1))
    return levels, orbitals


def _fit_channel(values: Floats, singular: float, ions: list[_Ion]) -> Floats:
    """Rows of n, alpha and c. The channel is `singular` / r at the nucleus."""
    radius = _RADII[abs(values) > _WEAK].max(initial=0.3)
    exponent = _COULOMB_EXPONENT / radius**2
    coulomb = [(-1, exponent, singular)] if singular else []
    smooth = values - singular / _RADII * np.exp(-exponent * _RADII**2)
    tried = []
    for terms, error in _fits(smooth, radius):
        shift = max(ion.shift(error) for ion in ions)
        if shift < _SHIFT_GOAL and all(ion.spread(error) < _SPREAD_GOAL for ion in ions):
            return np.array([*coulomb, *terms])
        tried.append((shift, terms))
    shift, terms = min(tried, key=lambda fit: fit[0])
    if not shift < _LARGEST_SHIFT:
        raise PoorFitError(
            f"the best fit moves a level of the ion by {shift:.2g} hartree, and the limit is "
            f"{_LARGEST_SHIFT:g}"
        )
    return np.array([*coulomb, *terms])


def _fits(values: Floats, radius: float) -> Iterator[tuple[Floats, Floats]]:
    """The terms of each, shortest first, and its error at the radii. The measure is r^2 dr."""
    r = _RADII[:, None]
    for size, powers, ends in product(_SIZES, _POWERS, _EXPONENTS):
        shapes = np.array([np.resize(powers, size), np.geomspace(*ends, size) / radius**2])
        functions = r ** shapes[0] * np.exp(-shapes[1] * r**2)
        peaks = functions.max(axis=0)
        rows = r * np.column_stack([functions / peaks, values])
        densities = r * np.exp(-np.geomspace(*_SMOOTH_EXPONENTS, size // 2) * (r / radius) ** 2)
        moments = _SMOOTH_WEIGHT * np.linalg.qr(densities)[0].T @ rows
        rows = np.vstack([rows, moments, _RIDGE * np.eye(size, size + 1)])
        weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0] / peaks
        yield np.vstack([shapes, weights]).T, functions @ weights - values
