"""Population control: the trial energy E_T, and the checks that the population is still sound."""

import math

import numpy as np

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import control_memory
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.system import Floats

_MIN_TOTAL_WEIGHT = 1e-6  # one that the exact sums still resolve well
_MAX_GROWTH = 10  # times the target population, at which a run is given up
_MAX_LOG_UNDOING = 2.0  # beyond it, a few steps would dominate an average


def energy_and_feedback(record: Record, timestep: float, interval: int) -> tuple[float, float]:
    """E_est, and tau (E_T - E_est) with E_T = E_est - ln(W / W_target) / (1 / hartree).

    Both date from the last branching. E_est averages the later half of the steps till then.
    Where a branching interval outlasts 1 / hartree, it takes the place of that time.
    """
    if record.step < 0:
        return 0.0, 0.0
    last_branching = record.step // interval * interval
    estimate = record.series.energy(last_branching // 2, last_branching + 1)
    total_weight = record.series.rows[last_branching, column.WEIGHT]
    rate = 0.0 if record.branching == "none" else min(timestep, 1 / interval)
    return estimate, -rate * math.log(total_weight / record.walkers)


def undoing_factor(record: Record, timestep: float, interval: int, lag: int) -> float:
    """Pi at the last branching: the inverse of the factors that all weights have had of late.

    The energy gets it afterwards, from its sums for each step. Observables and forces are summed in
    blocks, and so need it at once. Their window also spans the `lag` of any forward walking.
    """
    if record.branching == "none" or record.step < 0:
        return 1.0
    last_branching = record.step // interval * interval
    window = math.ceil(control_memory(record) / timestep) + lag
    rows = record.series.rows[max(last_branching - window, 0) + 1 : last_branching + 1]
    changes = rows[:, column.ESTIMATE] - rows[-1:, column.ESTIMATE]
    logarithm = -float(np.sum(rows[:, column.CONTROL] + timestep * changes))
    return math.exp(min(max(logarithm, -_MAX_LOG_UNDOING), _MAX_LOG_UNDOING))


def check_size(record: Record, size: int, step: int) -> None:
    where = f"at step {step} of DMC with time step {record.timestep:g}"
    if size == 0:
        raise RunError(f"The population died out {where}. Use more walkers, or split_join.")
    if size > _MAX_GROWTH * record.walkers + 200:
        raise RunError(
            f"The population exploded {where}, to {size} walkers: some met very low local "
            "energies. Use a smaller time step, an optimised Jastrow factor, cusp correction, "
            "and with pseudopotentials T-moves."
        )


def check_total_weight(rows: Floats, step: int) -> None:
    if not rows[:, column.WEIGHT].min() > _MIN_TOTAL_WEIGHT:
        raise RunError(
            f"The population died out near step {step} of DMC: its total weight vanished. "
            "Use a smaller time step, and a better wave function."
        )
