"""Where the next step of a search goes, and how precise its forces must be."""

import math
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.jobs.kinds.geometry.estimates import Estimates
from pyqmc_mpi.system import Floats

LONGEST_MOVE = 0.3  # bohr, of any atom in one step
_LEFT_OVER = 0.15  # the share of a Newton step that is still missing after it, roughly
_NOISE_SHARE = 0.05  # of a Newton step, as the error of the next one
# Two steps at this multiple of the target error reach it together, and the second checks the first.
FINAL_SHARE = 0.95 * math.sqrt(2)


class NextStep(NamedTuple):
    """Its `positions` (atoms, 3), its `force_error` in hartree/bohr, and whether it `is_rough`."""

    positions: Floats
    force_error: float
    is_rough: bool


def plan_next_step(estimates: Estimates) -> NextStep:
    """The errors shrink with the steps. VMC serves until it has found its own minimum."""
    last = estimates.last
    target = estimates.plan.target_error or 0.0
    error = max(last.error_of(last.estimate), 1e-12)
    was_rough = estimates.plan.steps[estimates.last_number - 1].is_rough
    # DMC does not feel the optimiser's noise, so VMC need not wait for that to fall.
    sampling_error = float(last.forces.sampling_error.max())
    sampled = error * sampling_error / max(last.forces.largest_error, 1e-300)
    is_far = _LEFT_OVER * last.length > max(target, error - sampled)
    is_rough = was_rough and (is_far or sampled > 2 * target)
    wanted = max(_NOISE_SHARE * last.length, target if is_rough else FINAL_SHARE * target)
    move = limited(estimates.positions.value.reshape(-1, 3) - last.system.positions)
    force_error = last.forces.largest_error * wanted / error
    return NextStep(last.system.positions + move, force_error, is_rough)


def limited(move: Floats) -> Floats:
    """(atoms, 3): `move`, shortened if need be to the longest that an atom may make."""
    return move / max(float(np.linalg.norm(move, axis=1).max()) / LONGEST_MOVE, 1.0)
