"""Frees electrons that are stuck in DMC, as Umrigar, Nightingale and Runge free stuck walkers.

The age of an electron is the number of its moves that have been rejected in a row. Beyond MAX_AGE,
each further one raises its odds of acceptance by 10 %.

A walker keeps the age of one electron, in one number: age + 2^30 electron. Whenever that electron
moves, the watch passes to the next one in turn whose move was rejected. So it soon reaches any
electron that is stuck, and stays there until that is free.
"""

import math

from pyqmc_mpi.simd import LaneList, Lanes, exp, kernel, minimum, nearest_integer, splat, where

MAX_AGE = 50.0
_LOG_RISE = math.log(1.1)
_ELECTRON_UNIT = 2.0**30


@kernel
def split_age(stored: Lanes) -> tuple[Lanes, Lanes]:
    """The watched electron, and its age."""
    watched = nearest_integer(stored * (1.0 / _ELECTRON_UNIT))
    return watched, stored - watched * _ELECTRON_UNIT


@kernel
def age_factor(age: Lanes) -> Lanes:
    """1.1^(age - MAX_AGE), and 1 below that age."""
    return where(age > MAX_AGE, exp(_LOG_RISE * (age - MAX_AGE)), 1.0)


@kernel
def update_age(watched: Lanes, age: Lanes, rejected: LaneList) -> Lanes:
    """The number to store after a sweep, in which `rejected` is 1 for electrons that stayed put."""
    count = len(rejected)
    ahead = splat(count)  # how far on from the watched electron the first rejected one is
    for e in range(count):
        distance = where(watched <= e, e - watched, e + count - watched)
        ahead = where(rejected[e] > 0.0, minimum(distance, ahead), ahead)
    following = where(watched + ahead < count, watched + ahead, watched + ahead - count)
    new_age = where(ahead == 0.0, age + 1.0, where(ahead < count, 1.0, 0.0))
    return new_age + following * _ELECTRON_UNIT
