"""Functions of expectation values: the appendix of Toulouse, Assaraf and Umrigar (2015)."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pyqmc_mpi.statistics.estimate import Estimate
from pyqmc_mpi.system import Floats

_STEP = 0.1  # of the finite differences, in standard errors


class ShortBlocksWarning(UserWarning):
    """Neighbouring blocks are correlated, so the error comes out too small."""


def function_of_means(
    function: Callable[..., float], *blocks: ArrayLike, correct_bias: bool = True
) -> Estimate:
    """f(E[X], E[Y], ...) from the block averages of X, Y, ...

    With C the covariance of the means, the error is sqrt(grad f . C . grad f), and the bias that
    is removed is tr(C Hessian f) / 2. The derivatives are taken numerically, along C's axes.
    """
    table = _table(blocks)
    mean = table.mean(axis=0)
    _, spreads, axes = np.linalg.svd(table - mean, full_matrices=False)
    steps = _STEP * axes * spreads[:, None] / math.sqrt(len(table) * (len(table) - 1))
    centre = float(function(*mean))
    above = np.array([function(*(mean + step)) for step in steps])
    below = np.array([function(*(mean - step)) for step in steps])
    bias = float(np.sum(above + below - 2 * centre)) / (2 * _STEP**2)
    slopes = (above - below) / (2 * _STEP)
    scaled_gradient = slopes / np.where(spreads > 0, spreads, 1)
    _warn_if_correlated((table - mean) @ axes.T @ scaled_gradient)
    return Estimate(centre - bias if correct_bias else centre, float(np.linalg.norm(slopes)))


def running_blocks(function: Callable[..., float], *blocks: ArrayLike) -> Estimate:
    """f(E[X], E[Y], ...) from running means of the blocks, with no derivatives.

    The error is that of the mean of f_b = b f(means of b blocks) - (b - 1) f(means of b - 1
    blocks). The f_b average to f of the overall means, and become independent as b grows.
    """
    table = _table(blocks)
    counts = np.arange(1, len(table) + 1)
    running = np.array([function(*row) for row in np.cumsum(table, axis=0) / counts[:, None]])
    values = np.diff(counts * running, prepend=0.0)
    _warn_if_correlated(values - values.mean())
    return Estimate(float(running[-1]), float(values.std(ddof=1)) / math.sqrt(len(values)))


def _table(blocks: tuple[ArrayLike, ...]) -> Floats:
    columns = [np.asarray(column, dtype=float) for column in blocks]
    shapes = {column.shape for column in columns}
    if len(shapes) != 1 or columns[0].ndim != 1 or len(columns[0]) < 2:
        raise ValueError(f"expected series of two or more blocks, all of one length: {shapes}")
    return np.column_stack(columns)


def _warn_if_correlated(deviations: Floats) -> None:
    square = float(deviations @ deviations)
    correlation = float(deviations[1:] @ deviations[:-1]) / square if square > 0 else 0.0
    if correlation > max(3 / math.sqrt(len(deviations)), 0.05):
        message = f"neighbouring blocks have correlation {correlation:.2f}; use longer blocks"
        warnings.warn(message, ShortBlocksWarning, stacklevel=3)
