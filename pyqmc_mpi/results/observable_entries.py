"""The observables of each series and of a whole run, as results.json has them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyqmc_mpi.estimators.accumulator import ESTIMATORS, estimates
from pyqmc_mpi.estimators.energy import LONG_BLOCK_TIME, Averages
from pyqmc_mpi.estimators.observables.measured import Measured, combination
from pyqmc_mpi.estimators.observables.observable import Observable
from pyqmc_mpi.estimators.record import Record, abscissae
from pyqmc_mpi.system import Floats

Entries = dict[str, dict[str, Any]]
Finish = Callable[[Floats], Floats]  # as `Observable.finish`
DEBYE_PER_ATOMIC_UNIT = 2.541746473  # CODATA 2018
BEST_FIRST = ("pure", "extrapolated", "mixed", "vmc")
_NO_PLATEAU = 4.0  # standard errors between the pure estimates at the full and at half the time
_FEW_NUMBERS = {"components", "k", "atoms"}  # labels; the bins of a histogram are too noisy


def observable_entries(
    averages: Averages, observables: dict[str, Observable], vmc: Averages | None
) -> tuple[Entries, list[str]]:
    """A series' entries and their warnings. `vmc` is any VMC of the same wave function."""
    entries = {}
    warnings = []
    for name, observable in observables.items():
        found = _by_estimator([averages], vmc, name, observable.finish)
        if not found:
            return {}, ["the series is too short for any observable"]
        entries[name] = observable.labels() | {key: one.entry() for key, one in found.items()}
        if "pure" not in found:
            continue
        entries[name]["forward_time"] = _forward_time(averages.record)
        is_testable = observable.labels().keys() & _FEW_NUMBERS
        if is_testable and _differ(found["pure"], found["pure_half_time"]):
            warnings.append(f"the pure {name} still changes with time: raise `forward_time`")
    return entries, warnings


def final_entries(
    series: list[Averages], observables: dict[str, Observable], vmc: Averages | None
) -> Entries:
    """One answer for each observable that has error bars, from the `series` of the last stage."""
    entries: Entries = {}
    for name, observable in observables.items():
        found = observable.blocked and _by_estimator(series, vmc, name, observable.finish)
        if found:
            best = next(key for key in BEST_FIRST if key in found)
            entries[name] = observable.labels() | found[best].entry() | {"estimator": best}
    if dipole := entries.get("dipole"):
        dipole["magnitude"] = _magnitude(series, vmc, observables["dipole"], dipole)
        dipole["debye"] = _in_debye(dipole) | {"magnitude": _in_debye(dipole["magnitude"])}
    return entries


def by_best_estimator(entries: Entries) -> Entries:
    """Those of a series, in the form of `final_entries`."""
    best = {name: next(key for key in BEST_FIRST if key in one) for name, one in entries.items()}
    return {
        name: one | one[best[name]] | {"estimator": best[name]} for name, one in entries.items()
    }


def _magnitude(
    series: list[Averages], vmc: Averages | None, dipole: Observable, entry: dict[str, Any]
) -> dict[str, float]:
    """The component along the dipole itself, less what the noise of the other two adds."""
    direction = entry["value"] / np.linalg.norm(entry["value"])
    found = _by_estimator(series, vmc, "dipole", lambda x: dipole.finish(x) @ direction[:, None])
    along = found[entry["estimator"]]
    error = float(along.error[0])
    across = np.nan_to_num(entry["error"] @ entry["error"] - error**2)
    return {"value": math.sqrt(max(along.value[0] ** 2 - across, 0.0)), "error": error}


def _in_debye(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: DEBYE_PER_ATOMIC_UNIT * entry[key] for key in ("value", "error")}


def _by_estimator(
    series: list[Averages], vmc: Averages | None, name: str, finish: Finish
) -> dict[str, Measured]:
    """By each estimator that all `series` have, and extrapolated over them if they are several."""
    parts = [_of_series(averages, name, finish) for averages in series]
    factors = _intercept([averages.record for averages in series])
    shared = [key for key in parts[0] if all(key in part for part in parts)]
    found = {key: combination([part[key] for part in parts], factors) for key in shared}
    if "mixed" in found and vmc and (variational := _of_series(vmc, name, finish)):
        # Its bias is of second order in Phi - Psi.
        found["extrapolated"] = combination([found["mixed"], variational["vmc"]], [2.0, -1.0])
    return found


def _intercept(records: list[Record]) -> Floats:
    """The factors that give a straight line's intercept.

    The series are weighted by their walkers and their span, since their own errors are too rough.
    """
    if len(records) == 1:
        return np.ones(1)
    roots = np.sqrt([r.walkers * len(r.measured) * (r.timestep or 1.0) for r in records])
    design = np.vander(abscissae(records)[1], 2, increasing=True)
    return np.asarray(np.linalg.pinv(design * roots[:, None])[0] * roots)


def _of_series(averages: Averages, name: str, finish: Finish) -> dict[str, Measured]:
    record = averages.record
    if not record.observables or not record.observables["count"]:
        return {}
    steps = len(record.measured)
    slow_steps = LONG_BLOCK_TIME * record.relaxation_factor / (record.timestep or math.inf)
    limbs = record.observables["sums"][name]
    found = estimates(finish, limbs, averages.discarded / steps, slow_steps / steps)
    names = ("vmc",) if record.timestep is None else ESTIMATORS
    named = dict(zip(names, found, strict=False))
    if "pure" in named:
        last_change = named["pure"].value - named["pure_half_time"].value
        bias = last_change * record.share_to_come(_forward_time(record) / 2)
        named["pure"] = replace(named["pure"], bias=bias)
    return named


def _forward_time(record: Record) -> float:
    assert record.observables and record.timestep
    return float(record.observables["lag"] * record.timestep)


def _differ(one: Measured, other: Measured) -> bool:
    return bool((abs(one.value - other.value) > _NO_PLATEAU * replace(one, bias=0.0).error).any())
