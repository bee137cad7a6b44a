"""What the extrapolation in the time step allows for, measured on the differences E - U."""

import math
from unittest.mock import patch

import numpy as np

from pyqmc_mpi.dmc import recent_growth
from pyqmc_mpi.estimators.control_variate import StageEnergies, newer_part, older_part
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.lasting import long_step_bias
from pyqmc_mpi.estimators.record import Record
from support.cases import WATER, diatomic, difference, molecule, run, trial_of
from support.harness import records
from support.periodic import gas
from validation.rows import near
from validation.store import runs_folder

_OPTIMISE = {"optimize": {"variance_share": 0.02, "samples": 60_000}}
_WALKERS = 256
# The time-step error arises within it, and E - U has less noise than with the usual time.
_BRIEF_TIMES = np.array([0.3, 1.0])


def _averages(name, setup, *stages):
    """Those of each series. `stages` has the time steps and the steps of each DMC stage."""
    folder = runs_folder() / "timesteps" / name
    keys = [{"timestep": list(some), "steps": steps, "walkers": _WALKERS} for some, steps in stages]
    run(setup, _OPTIMISE, *({"dmc": one} for one in keys), folder=folder)
    return [average(Record.from_tree(tree)) for tree in records(folder)]


def _bias_of_line(name, setup, steps, largest_error):
    """A line through tau and tau / 4 misses by four times as much as one through their halves."""
    system = trial_of(setup).system
    timesteps = system.long_timesteps
    stages = (timesteps[:2], steps // 6), ([timesteps[2], timesteps[2] / 2], steps)
    with patch.object(recent_growth, "UNDONE_TIMES", _BRIEF_TIMES):
        averages = _averages(name, setup, *stages)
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
    """Their part changes with the time step as U does, and the fit must allow for that change."""
    cases = {
        "Water, ccECP": (molecule(WATER, ecp="ccecp"), [0.08, 0.02], 25_000, 1e-4),
        "Be": (molecule("Be"), [0.04, 0.01], 100_000, 5e-5),
        "Li2": (molecule(diatomic("Li", "Li", 5.05)), [0.04, 0.01], 50_000, 5e-5),
        "Gas of 14, rs = 2": (gas(14, 2), [0.16, 0.04], 20_000, 3e-4),
    }
    for name, (setup, timesteps, steps, largest_error) in cases.items():
        averages = _averages(f"older {name}", setup, (timesteps, steps))
        long, short = (vars(older_part(one)) for one in averages)
        allowed = float(np.ptp(StageEnergies(averages).noise.bias))
        check = f"{name}, older part at step {timesteps[0]} less that at {timesteps[1]}"
        yield near(check, difference(long, short), 0, largest_error, allowed, notes={"part": short})
