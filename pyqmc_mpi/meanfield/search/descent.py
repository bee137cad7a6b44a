"""Direct minimisation of the energy over orbital rotations, by the L-BFGS method.

An SCF fills the orbitals anew in each cycle, so it can jump from one state to another, or stop at
a saddle point. This keeps the electrons of each irrep, and never goes uphill.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pyqmc_mpi.meanfield.search.mean_field import MeanField, Point
from pyqmc_mpi.system import Floats

# Norms of the gradient, in hartree. The error of the energy is of the order of their squares.
CONVERGED = 1e-5
COMPARABLE = 3e-4
_MOST_STEPS = 300
_STEPS_PER_RESTART = 30
_LARGEST_ANGLE = 0.4
_ROUNDING = 1e-13


def minimum(field: MeanField, start: Point, tolerance: float = COMPARABLE) -> Point:
    """The local minimum below `start`, or the lowest point reached on the way."""
    last = deque(descent(field, start, tolerance), maxlen=1)
    return (last[0] if last else start).canonical()


def descent(field: MeanField, start: Point, tolerance: float = COMPARABLE) -> Iterator[Point]:
    """Ever lower points, until the norm of the gradient is below `tolerance`."""
    point = start
    for _ in range(_MOST_STEPS // _STEPS_PER_RESTART):
        # The estimated curvature is good only in canonical orbitals.
        begin = point = point.canonical()
        for point in islice(_quasi_newton(field, begin, tolerance), _STEPS_PER_RESTART):
            yield point
        if point is begin:
            return


def _quasi_newton(field: MeanField, point: Point, tolerance: float) -> Iterator[Point]:
    curvature = point.curvature
    history: list[tuple[Floats, Floats]] = []
    while np.linalg.norm(point.gradient) > tolerance:
        found = _line_search(field, point, _direction(point.gradient, curvature, history))
        if found is None:
            return
        step, following = found
        change = following.gradient - point.gradient
        if step @ change > 0:
            history.append((step, change))
        point = following
        yield point


def _direction(gradient: Floats, curvature: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """-H^-1 g by Nocedal's two loops, from past steps and their changes of the gradient."""
    vector = gradient
    factors = []
    for step, change in reversed(history):
        factors.append(step @ vector / (step @ change))
        vector = vector - factors[-1] * change
    vector = vector / curvature
    for (step, change), factor in zip(history, reversed(factors), strict=True):
        vector = vector + (factor - change @ vector / (step @ change)) * step
    return -vector


def _line_search(field: MeanField, point: Point, step: Floats) -> tuple[Floats, Point] | None:
    """The first of ever shorter steps that does not raise the energy, and where it leads."""
    step = step * min(1, _LARGEST_ANGLE / np.linalg.norm(step))
    for _ in range(5):
        trial = field.at(point.determinant.rotated(step))
        if trial.energy <= point.energy + _ROUNDING * abs(point.energy):
            return step, trial
        step = step * 0.3
    return None
