"""The variance of a mean, from the slowest cosine waves of a series.

It serves where a series spans only some tens of correlation times, as a dipole's does in DMC.
Blocking then either stops too early or rests on two or three blocks.
"""

import numpy as np

from pyqmc_mpi.system import Floats

_FEWEST_WAVES = 8
_TIMES_PER_HALF_WAVE = 6.0  # correlation times, in the shortest wave that counts
_BAND = 4  # the waves that give the slope of the spectrum, over those that count


def variance_of_mean(deviations: Floats, shortest_half_wave: float = 0.0) -> tuple[Floats, Floats]:
    """For each column of `deviations` (steps, quantities): that, and its degrees of freedom.

    The variance is S(0) / n, with S the spectrum. The square of the coefficient of each wave
    cos(w (t + 1/2)), with w = pi k / n, is an independent estimate of S(w). The slowest are
    averaged. `shortest_half_wave`, in steps, guards against a slow mode of little amplitude.
    """
    steps = len(deviations)
    numbers = np.arange(1, steps)[:, None]
    cosines = np.cos(np.pi * numbers * (np.arange(steps) + 0.5) / steps)
    spectrum = 2 / steps * (cosines @ deviations) ** 2
    time = 1 / (1 - _correlation(spectrum, numbers / steps))
    half_wave = np.maximum(_TIMES_PER_HALF_WAVE * time, shortest_half_wave)
    waves = np.maximum(steps // half_wave, _FEWEST_WAVES)
    at_zero = _at_zero_frequency(spectrum, numbers / np.minimum(_BAND * waves, steps))
    return np.where(numbers <= waves, at_zero, 0.0).sum(axis=0) / waves / steps, waves


def _at_zero_frequency(spectrum: Floats, frequencies: Floats) -> Floats:
    """Each S(w) times S(0) / S(w) = 1 + 2 rho (1 - cos w) / (1 - rho)^2, as in an AR(1) process."""
    rho = _correlation(spectrum, frequencies)
    return np.asarray(spectrum * (1 + 2 * rho * (1 - np.cos(np.pi * frequencies)) / (1 - rho) ** 2))


def _correlation(spectrum: Floats, frequencies: Floats) -> Floats:
    """rho between neighbours, in a series that has only the `frequencies` w / pi below 1."""
    band = np.where(frequencies < 1, spectrum, 0.0)
    rho = (band * np.cos(np.pi * frequencies)).sum(axis=0) / np.maximum(band.sum(axis=0), 1e-300)
    return np.asarray(np.maximum(rho, 0.0))
