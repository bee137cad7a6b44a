"""The entry of results.json for one VMC or DMC series."""

import math
from typing import Any

import numpy as np

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.window import pocket_error
from pyqmc_mpi.system import System

_MAX_WEIGHT_RATIO = 3.0  # the factor by which the total weight may stray from its target
_SHORTEST_SPAN = 30.0  # of DMC, in 1/hartree, unless it relaxes slowly


def series_entry(averages: Averages, system: System) -> dict[str, Any]:
    record = averages.record
    energy = averages.energy
    error = math.hypot(energy.estimate.error, pocket_error(record))
    variance = averages.variance
    sweeps = int(record.measured[:, column.WALKERS].sum())
    correlation = averages.autocorrelation_time
    terms = range(column.TERMS_FROM, column.ACCEPTANCE)
    components = {
        column.COLUMNS[k]: vars(averages.of(averages.per_step(k)).estimate) for k in terms
    }
    cost = record.core_seconds / sweeps * correlation * variance.value
    entry = {
        "kind": record.kind,
        "energy": {"value": energy.mean, "error": error},
        "variance": vars(variance),
        "autocorrelation_time": correlation,
        "effective_samples": averages.walker_sweeps / correlation,
        "walker_sweeps": sweeps,
        "core_seconds": record.core_seconds,
        "efficiency": 1 / cost if cost > 0 else math.inf,
        "walkers": record.walkers,
        "steps": len(record.measured),
        "warmup": record.warmup,
        "discarded": averages.discarded,
        "block_length": energy.block_length,
        "blocks": energy.blocks,
        "acceptance": averages.of(averages.per_step(column.ACCEPTANCE)).mean,
        "load_balance": float(averages.rows[:, column.BALANCE].mean()),
        "components": components
        | {"nuclear_repulsion": {"value": system.nuclear_repulsion, "error": 0.0}},
    }
    return entry | _method_fields(averages) | {"warnings": _warnings(averages)}


def _method_fields(averages: Averages) -> dict[str, Any]:
    record = averages.record
    if record.timestep is None:
        return {"step_size": record.step_size or None}
    return {
        "timestep": record.timestep,
        "effective_timestep": averages.effective_timestep,
        "relaxation_time": record.relaxation_time,
        "growth_energy": vars(averages.growth_energy),
        "population_control": {
            "window": averages.window,
            "correction": vars(averages.control_correction),
        },
    }


def _warnings(averages: Averages) -> list[str]:
    record = averages.record
    energy = averages.energy
    clamped = round(averages.rows[:, column.CLAMPED].sum())
    log_ratios = np.log(averages.rows[:, column.WEIGHT] / record.walkers)
    excess = float(np.exp(abs(log_ratios).max()))
    span = len(averages.rows) * (record.timestep or math.inf)
    is_short = span < _SHORTEST_SPAN * record.relaxation_factor
    warnings = [
        (
            averages.has_trapped_walkers,
            "walkers seem trapped where the local energy is very low, so the energy is too low and "
            "more steps will not help: use a smaller time step, a better wave function, and with "
            "pseudopotentials T-moves",
        ),
        (
            not energy.plateau,
            "blocking finds no plateau, so the error bar is too small: run more steps",
        ),
        (
            energy.plateau and not energy.reliable,
            f"the error bar rests on only {energy.blocks} blocks: run more steps",
        ),
        (
            energy.reliable and energy.estimate.error > 0 and is_short,
            f"the series spans only {span:.3g}/hartree, so the error bar may miss slow relaxation: "
            "run more steps, with fewer walkers if need be",
        ),
        (not record.settled, "warm-up ended while the energy still drifted: it may be biased"),
        (
            averages.discarded > 0,
            f"the first {averages.discarded} measured steps are left out, as warm-up",
        ),
        (
            record.branching == "none" and not record.window_sums.any(),  # too short to tell
            "weights kept over a finite window leave a bias that the error bar does not hold: see "
            "whether twice the `window` changes the energy",
        ),
        (averages.drifts, "the two halves of the series disagree: the energy may be biased"),
        (
            clamped > 0,
            f"a weight hit its limit {clamped} times, so the energy is biased: use a smaller time "
            "step or a better wave function",
        ),
        (
            excess > _MAX_WEIGHT_RATIO,
            f"the total weight strayed from its target by a factor of {excess:.1f}: the energy may "
            "be biased",
        ),
        (
            averages.window_is_short,
            "population control is undone only in part, so the energy is biased: use more walkers",
        ),
        (
            not averages.rows[:, column.ACCEPTANCE].sum()
            > 0.02 * averages.rows[:, column.WEIGHT].sum(),
            "under 2 % of the moves were accepted, so the walkers have barely moved and the energy "
            "may be biased: use smaller steps",
        ),
    ]
    return [message for applies, message in warnings if applies]
