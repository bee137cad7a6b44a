"""Derives every reported figure from a run's stored state, so a run can be analysed again."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyqmc_mpi.estimators.energy import Averages, average
from pyqmc_mpi.estimators.forces import Forces, series_forces
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.record import Record, abscissae
from pyqmc_mpi.results import error_budget, lower_states
from pyqmc_mpi.results.finite_size import finite_size_entry
from pyqmc_mpi.results.force_entries import force_fields, stage_forces, stage_warnings, wants_forces
from pyqmc_mpi.results.observable_entries import Entries, final_entries, observable_entries
from pyqmc_mpi.results.series_entry import series_entry
from pyqmc_mpi.results.variational import UpperBounds
from pyqmc_mpi.statistics import Estimate, extrapolate
from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.storage.system_tree import system_from_tree
from pyqmc_mpi.system import System

RESULTS_VERSION = 1


@dataclass(eq=False)
class Summary:
    """The results of a run.

    entries     the `stages` of results.json
    series      the averages of each VMC or DMC entry, by its index in `entries`
    forces      those that each VMC or DMC stage reports, by its index
    vmc         the latest VMC series since the last optimisation
    violations  warnings of energies out of variational order, since the last optimisation
    """

    tree: Tree
    system: System
    entries: list[dict[str, Any]] = field(default_factory=list)
    series: dict[int, Averages] = field(default_factory=dict)
    extrapolations: list[dict[str, Any]] = field(default_factory=list)
    forces: dict[int, Forces] = field(default_factory=dict)
    vmc: Averages | None = None
    violations: list[str] = field(default_factory=list)

    @property
    def answer(self) -> dict[str, Any] | None:
        """The last stage's entry or extrapolation. An unfinished run has no answer."""
        if self.tree["status"] != "finished":
            return None
        last = self.entries[-1]
        return next((fit for fit in self.extrapolations if fit["stage"] == last["stage"]), last)

    @property
    def energy_per_electron(self) -> Estimate | None:
        if self.answer is None:
            return None
        return Estimate(**{k: v / self.system.electrons for k, v in self.answer["energy"].items()})

    @property
    def finite_size(self) -> dict[str, Any] | None:
        if self.answer is None or not self.system.boundary.is_periodic:
            return None
        return finite_size_entry(self.tree, self.system, self.last_entries, self.answer["energy"])

    @property
    def final_forces(self) -> Forces | None:
        """Those that go with the `answer`."""
        return self.forces.get(self.answer["stage"]) if self.answer else None

    @property
    def last_entries(self) -> list[dict[str, Any]]:
        """Those of the last stage that has any."""
        return [entry for entry in self.entries if entry["stage"] == self.entries[-1]["stage"]]

    @property
    def last_series(self) -> list[Averages]:
        """Those behind `last_entries`."""
        last = self.entries[-1]["stage"]
        return [one for k, one in self.series.items() if self.entries[k]["stage"] == last]

    @property
    def last_records(self) -> list[Record]:
        return [one.record for one in self.last_series]

    @cached_property
    def observables(self) -> Entries | None:
        """The one value of each that goes with the `answer`."""
        if self.answer is None or not (series := self.last_series):
            return None
        is_vmc = series[0].record.kind == "vmc"
        wanted = build_observables(self.system, self.tree["resolved"]["observables"], is_vmc)
        return final_entries(series, wanted, self.vmc)

    @property
    def warnings(self) -> list[str]:
        """The warnings of the run as a whole, of its last stage, and of its wave function."""
        stage = self.entries[-1]["stage"] if self.entries else None
        parts = [part for part in self.entries + self.extrapolations if part["stage"] == stage]
        return list(dict.fromkeys(self._warnings(parts) + self.violations))

    @property
    def all_warnings(self) -> list[str]:
        """The warnings of the run as a whole and of every stage."""
        return self._warnings(self.entries + self.extrapolations)

    def _warnings(self, parts: list[dict[str, Any]]) -> list[str]:
        labelled = [f"{label(part)}: {warning}" for part in parts for warning in part["warnings"]]
        of_state = lower_states.collapses(self.tree) + lower_states.changes_of_order(self.tree)
        return [*self.tree["warnings"], *of_state, *labelled]

    def results(self) -> dict[str, Any]:
        tree = self.tree
        system = self.system
        results = {
            "status": tree["status"],
            "energy": self.answer and self.answer["energy"],
            "warnings": self.warnings,
            "stages": self.entries,
            "extrapolations": self.extrapolations,
            "title": tree["resolved"]["title"],
            "seed": tree["resolved"]["seed"],
            "system": {"formula": system.formula, "up": system.up, "down": system.down},
            "state": tree["state"],
            "determinant_energy": tree["determinant_energy"],
            "version": tree["version"],
            "format_version": RESULTS_VERSION,
        }
        if system.boundary.is_periodic:
            results["system"] |= system.boundary.entry()
            results |= self._results_of_cell()
        if self.observables:
            results["observables"] = self.observables
        if "lower" in tree["trial"]:
            results["overlaps"] = lower_states.overlap_entries(tree)
        if wants_forces(tree):
            forces = self.final_forces
            results["forces"] = forces and forces.entry() | {"covariance": forces.covariance}
        return dict(json_data(results))

    def _results_of_cell(self) -> dict[str, Any]:
        energy = self.energy_per_electron
        results = {"energy_per_electron": energy and vars(energy), "finite_size": self.finite_size}
        if bloch := self.tree["trial"]["expansion"].get("bloch"):
            errors = dict(zip(("kinetic_error", "added_variance"), bloch["errors"], strict=True))
            results["splines"] = {"grid": bloch["grid"], **errors}
        return results


def label(part: dict[str, Any]) -> str:
    """A name for an entry or an extrapolation."""
    if "variable" in part:
        return (
            "DMC, zero time step" if part["variable"] == "timestep" else "DMC, infinite population"
        )
    if part["kind"] == "dmc":
        return f"DMC, step {part['timestep']:g}, {part['walkers']} walkers"
    return "VMC" if part["kind"] == "vmc" else "Optimisation"


def summarise(tree: Tree, discard: float | None = None) -> Summary:
    """`discard` is the share of the measured steps to leave out; by default, it is detected."""
    summary = Summary(tree, system_from_tree(tree["trial"]["system"]))
    for index, stage in enumerate(tree["stages"]):
        if stage["kind"] != "optimize":
            _add_series(summary, index, discard)
        elif stage["iterations"]:
            summary.entries.append({"stage": index} | _optimisation_entry(stage))
            summary.vmc = None
    _check_order(summary)
    if "lower" in tree["trial"]:
        summary.violations += lower_states.collapses(tree)
        _check_pockets(summary)
    return summary


def _check_pockets(summary: Summary) -> None:
    variational = None
    for entry in summary.entries:
        if entry["kind"] != "dmc":
            variational = entry
        elif variational and (warning := lower_states.pocket_warning(variational, entry)):
            entry["warnings"].append(warning)


def _check_order(summary: Summary) -> None:
    """Warn of each energy that lies well above one that should bound it."""
    bounds = UpperBounds(summary.system.electrons, _determinant_energy(summary.tree))
    for entry in summary.entries:
        energy = Estimate(**entry["energy"])
        if entry["kind"] == "optimize":
            bounds = replace(bounds, vmc=energy)
            summary.violations = []
        if violation := bounds.violation(entry["kind"], energy):
            entry["warnings"].append(violation)
            summary.violations.append(f"{label(entry)}: {violation}")
        if entry["kind"] == "vmc":
            bounds = replace(bounds, vmc=energy)


def _determinant_energy(tree: Tree) -> Estimate | None:
    if tree["determinant_energy"] is not None:
        return Estimate(tree["determinant_energy"], 0.0)
    sampled = tree["sampled_determinant_energy"]
    return sampled and Estimate(**sampled)


def _add_series(summary: Summary, index: int, discard: float | None) -> None:
    """Add one stage."""
    resolved = summary.tree["resolved"]
    first = len(summary.entries)
    records = [Record.from_tree(tree) for tree in summary.tree["stages"][index]["series"]]
    records = [record for record in records if len(record.measured)]
    for record in records:
        averages = average(record, None if discard is None else int(discard * len(record.measured)))
        entry = {"stage": index, **series_entry(averages, summary.system)}
        if observables := build_observables(
            summary.system, resolved["observables"], record.kind == "vmc"
        ):
            entry["observables"], warnings = observable_entries(averages, observables, summary.vmc)
            entry["warnings"] += warnings
        if record.kind == "vmc":
            summary.vmc = averages
        summary.series[len(summary.entries)] = averages
        summary.entries.append(entry)
    parts = summary.entries[first:]
    if len(records) > 1:
        energies = [part["energy"] for part in parts]
        parts = [{"stage": index} | extrapolation_entry(*abscissae(records), energies)]
        summary.extrapolations += parts
    if parts:
        error_budget.widen(parts[0], error_budget.of_stage(parts[0], records, summary.system))
    if parts and wants_forces(summary.tree):
        _add_forces(summary, parts[0], range(first, len(summary.entries)))
    if parts and summary.tree["status"] == "finished" and discard is None:
        _check_target(summary, parts[0], records)


def _add_forces(summary: Summary, answer: dict[str, Any], places: range) -> None:
    """To the entries of a stage at `places`, and to its `answer`, which may be their fit."""
    index = answer["stage"]
    series = [series_forces(summary.series[place]) for place in places]
    if not all(series):
        return  # a failure came before they were gathered
    vmc = _vmc_forces_before(summary, index)
    for place, found in zip(places, series, strict=True):
        summary.entries[place] |= force_fields(found, vmc)
    points = answer.get("points", [0.0])
    found = stage_forces(points, series)
    answer |= force_fields(found, vmc)
    answer["warnings"] += stage_warnings(summary.tree, index, points, series)
    summary.forces[index] = found[-1]


def _vmc_forces_before(summary: Summary, index: int) -> Forces | None:
    """The latest of the wave function that stage `index` has."""
    for earlier in reversed(range(index)):
        if summary.tree["stages"][earlier]["kind"] != "dmc":
            return summary.forces.get(earlier)
    return None


def _check_target(summary: Summary, answer: dict[str, Any], records: list[Record]) -> None:
    resolved = summary.tree["resolved"]
    index = answer["stage"]
    (settings,) = resolved["stages"][index].values()
    target = settings["target_error"]
    of_forces = resolved.get("compute") == "forces" and index == len(resolved["stages"]) - 1
    if target is not None and of_forces:
        answer["warnings"] += error_budget.missed_by_forces(summary.forces[index], target)
    elif target is not None:
        answer["warnings"] += error_budget.missed_by_energy(answer, records, target)


def extrapolation_entry(
    variable: str, points: list[float], energies: list[dict[str, float]]
) -> dict[str, Any]:
    values = [energy["value"] for energy in energies]
    errors = [energy["error"] for energy in energies]
    fit = extrapolate(points, values, np.minimum(errors, 1e3))
    untested = fit.degrees_of_freedom == 0
    warnings = [
        (
            fit.poor and not untested,
            "the fit is poor, so the error bar is not to be trusted: use smaller values",
        ),
        (
            fit.poor and untested,
            "a straight line is a poor fit, and three points cannot test the parabola that "
            "replaces it, so the error bar is not to be trusted: add a smaller value",
        ),
        (len(points) == 2, "two points cannot show whether a straight line holds"),
    ]
    return {
        "variable": variable,
        "energy": vars(fit.estimate),
        "points": points,
        "order": fit.order,
        "coefficients": fit.coefficients,
        "chi_squared": fit.chi_squared,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "warnings": [message for applies, message in warnings if applies],
    }


def _optimisation_entry(stage: Tree) -> dict[str, Any]:
    iterations = stage["iterations"]
    last = iterations[-1]
    variance = last["variance"]["value"]
    correlation = (
        last["energy"]["error"] ** 2 * last["test_samples"] / variance if variance > 0 else 1.0
    )
    return {
        "kind": "optimize",
        "energy": last["energy"],
        "variance": last["variance"],
        "autocorrelation_time": correlation,
        "walker_sweeps": sum(it["samples"] + it["test_samples"] for it in iterations),
        "core_seconds": stage["core_seconds"],
        "parameters": stage["parameters"],
        "converged": stage["converged"],
        "iterations": iterations,
        "warnings": _optimisation_warnings(stage),
    }


def _optimisation_warnings(stage: Tree) -> list[str]:
    if stage["stalled"]:
        return [
            "it stalled short of a minimum: the derivatives still promise a gain, but the steps "
            "failed or were lost in noise. Use more `samples`, or fewer parameters"
        ]
    return [] if stage["converged"] else ["it ended before it converged"]


def json_data(value: Any) -> Any:
    """`value` for JSON: arrays become lists, and NaN and infinity become None."""
    if isinstance(value, dict):
        return {key: json_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, list | np.ndarray):
        return [json_data(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
