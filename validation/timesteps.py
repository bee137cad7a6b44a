"""What the extrapolation in the time step allows for, measured on the differences E - U."""

import math
from unittest.mock import patch

import numpy as np

from pyqmc_mpi.dmc import recent_growth
from pyqmc_mpi.estimators.control_variate import (
    LOSS_OF_OLDER_PART,
    newer_part,
    older_part,
    rejected_share,
)
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.lasting import long_step_bias
from pyqmc_mpi.estimators.record import Record
from support.cases import WATER, difference, molecule, run, trial_of
from support.harness import records
from support.periodic import gas
from validation.rows import near
from validation.store import runs_folder

_OPTIMISE = {"optimize": {"variance_share": 0.02, "samples": 60_000}}
_WALKERS = 256
# The time-step error arises within it, and E - U has less noise than with the usual time.
_BRIEF_TIMES = np.array([0.3, 1.0])


def _dmc(timesteps, steps):
    return {"dmc": {"timestep": timesteps, "steps": steps, "walkers": _WALKERS}}


def _averages(name, setup, *stages):
    """Those of each series."""
    folder = runs_folder() / "timesteps" / name
    run(setup, *stages, folder=folder)
    return [average(Record.from_tree(tree)) for tree in records(folder)]


def _bias_of_line(name, setup, steps, largest_error):
    """A line through tau and tau / 4 misses by four times as much as one through their halves."""
    system = trial_of(setup).system
    timesteps = system.long_timesteps
    stages = _dmc(timesteps[:2], steps // 6), _dmc([timesteps[2], timesteps[2] / 2], steps)
    with patch.object(recent_growth, "UNDONE_TIMES", _BRIEF_TIMES):
        averages = _averages(name, setup, _OPTIMISE, *stages)
    points = [vars(newer_part(one).estimate) for one in averages]
    factors = np.array([-4, 4, 16, -16]) / 9
    bias = {
        "value": float(factors @ [point["value"] for point in points]),
        "error": math.hypot(*factors * [point["error"] for point in points]),
    }
    allowed = long_step_bias(timesteps, "tmoves", system)
    check = f"{name}, bias of a line from the step {timesteps[0]:g}"
    return [near(check, bias, 0, largest_error, allowed, notes={"E - U at each step": points})]


def water():
    return _bias_of_line("Water", molecule(WATER, ecp="ccecp"), 50_000, 1.5e-4)


def titanium():
    return _bias_of_line("Ti", molecule("Ti", ecp="ccecp"), 50_000, 4e-4)


def iron():
    return _bias_of_line("Fe", molecule("Fe", ecp="ccecp"), 60_000, 8e-4)


def older_factors():
    """With Jastrow factors that are not optimised, since their older part is large."""
    basis = "ccecp-cc-pvdz"
    cases = {
        "Water, ccECP": (molecule(WATER, basis, "two_body", ecp="ccecp"), 0.16, 16_000),
        "C, ccECP": (molecule("C", basis, "two_body", ecp="ccecp"), 0.16, 30_000),
        "Ti, ccECP": (molecule("Ti", basis, "two_body", ecp="ccecp"), 0.08, 16_000),
        "Be": (molecule("Be", jastrow="two_body"), 0.08, 100_000),
        "Gas of 14, rs = 2": (gas(14, 2), 0.32, 20_000),
    }
    for name, (setup, timestep, steps) in cases.items():
        averages = _averages(f"older {name}", setup, _dmc([timestep, timestep / 4], steps))
        long, short = (vars(older_part(one)) for one in averages)
        rejected = rejected_share(averages[0]) - rejected_share(averages[1])
        change = difference(short, long)
        scale = rejected * short["value"]
        multiple = {"value": change["value"] / scale, "error": abs(change["error"] / scale)}
        check = f"{name}, the multiple between the steps {timestep:g} and {timestep / 4:g}"
        assumed = LOSS_OF_OLDER_PART
        yield near(check, multiple, assumed.value, 0.7, assumed.error, notes={"older part": short})
