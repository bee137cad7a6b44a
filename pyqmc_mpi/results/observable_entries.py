"""The observables of one series, as results.json has them."""

from typing import Any

import numpy as np

from pyqmc_mpi.estimators.accumulator import ESTIMATORS, estimates
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.observables.observable import Observable

Entries = dict[str, dict[str, Any]]
_NO_PLATEAU = 4.0  # standard errors between the pure estimates at the full and at half the time
_FEW_NUMBERS = {"components", "k"}  # labels; a histogram has bins that are too noisy to test


def observable_entries(
    averages: Averages, observables: dict[str, Observable], vmc: Entries
) -> tuple[Entries, list[str]]:
    """The entries and their warnings. `vmc` holds any VMC entries of the same wave function."""
    record = averages.record
    entries = {}
    warnings: list[str] = []
    if not record.observables or not record.observables["count"]:
        if observables:
            warnings.append("the series is too short for any observable")
        return {}, warnings
    names = ("vmc",) if record.timestep is None else ESTIMATORS
    for name, observable in observables.items():
        found = estimates(
            observable, record.observables["sums"][name], averages.discarded / len(record.measured)
        )
        entry: dict[str, Any] = {
            k: {"value": v, "error": e} for k, (v, e) in zip(names, found, strict=False)
        }
        if "mixed" in entry and name in vmc:
            entry["extrapolated"] = _extrapolated(entry["mixed"], vmc[name]["vmc"])
        if "pure" in entry:
            entry["forward_time"] = record.observables["lag"] * record.timestep
        is_testable = observable.labels().keys() & _FEW_NUMBERS
        if "pure" in entry and is_testable and _differ(entry["pure"], entry["pure_half_time"]):
            warnings.append(f"the pure {name} still changes with time: raise `forward_time`")
        entries[name] = observable.labels() | entry
    return entries, warnings


def _extrapolated(mixed: dict[str, Any], vmc: dict[str, Any]) -> dict[str, Any]:
    """The extrapolated estimator 2 DMC - VMC. Its bias is of second order in Phi - Psi."""
    return {
        "value": 2 * mixed["value"] - vmc["value"],
        "error": np.hypot(2 * mixed["error"], vmc["error"]),
    }


def _differ(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return bool((abs(one["value"] - other["value"]) > _NO_PLATEAU * one["error"]).any())
