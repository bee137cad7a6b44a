"""The summary of a run as text."""

from typing import Any

import numpy as np

from pyqmc_mpi.io.results.summary import Summary, label
from pyqmc_mpi.statistics import Estimate

HEADINGS = ("", "Energy", "Variance", "T_c", "Acceptance", "Sweeps", "Core-s", "Efficiency")
_ESTIMATORS = ("vmc", "mixed", "extrapolated", "pure")


def table_rows(summary: Summary) -> list[tuple[str, ...]]:
    """Under HEADINGS. Each extrapolation follows its series."""
    fits = [
        (fit["stage"], 1, (label(fit), str(Estimate(**fit["energy"])), *[""] * 6))
        for fit in summary.extrapolations
    ]
    rows = [(entry["stage"], 0, _row(entry)) for entry in summary.entries] + fits
    return [row for _, _, row in sorted(rows, key=lambda item: item[:2])]


def _row(entry: dict[str, Any]) -> tuple[str, ...]:
    sampled = "acceptance" in entry
    return (
        label(entry),
        str(Estimate(**entry["energy"])),
        str(Estimate(**entry["variance"])),
        f"{entry['autocorrelation_time']:.1f}",
        f"{entry['acceptance']:.3f}" if sampled else "",
        f"{entry['walker_sweeps']:.2e}",
        f"{entry['core_seconds']:.1f}",
        f"{entry['efficiency']:.2e}" if sampled else "",
    )


def notes(summary: Summary) -> list[str]:
    """What does not fit the table: fits, other estimators, small observables, and all warnings."""
    lines = []
    for entry in summary.entries:
        if entry["kind"] == "dmc":
            growth, undone = entry["growth_energy"], entry["population_control"]["correction"]
            lines.append(
                f"{label(entry)}: growth estimate {Estimate(**growth)}, population-control correction {Estimate(**undone)}"
            )
        lines += _observable_lines(entry)
    for fit in summary.extrapolations:
        lines.append(
            f"{label(fit)}: fit of order {fit['order']}, chi-squared {fit['chi_squared']:.1f} on {fit['degrees_of_freedom']} degrees of freedom"
        )
    lines += [f"WARNING: {warning}" for warning in summary.tree["warnings"]]
    parts = summary.entries + summary.extrapolations
    return lines + [
        f"WARNING: {label(part)}: {text}" for part in parts for text in part["warnings"]
    ]


def _observable_lines(entry: dict[str, Any]) -> list[str]:
    lines = []
    for name, observable in entry.get("observables", {}).items():
        names = observable.get("components") or [str(p) for p in observable.get("points", [])]
        for estimator in (key for key in _ESTIMATORS if key in observable and names):
            pairs = np.transpose([observable[estimator]["value"], observable[estimator]["error"]])
            text = ", ".join(f"{n} {Estimate(*pair)}" for n, pair in zip(names, pairs, strict=True))
            lines.append(f"{label(entry)}: {name} ({estimator}): {text}")
    return lines


def summary_text(summary: Summary) -> str:
    rows = [HEADINGS, *table_rows(summary)]
    widths = [max(len(row[k]) for row in rows) for k in range(len(HEADINGS))]
    lines = [
        "  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]
    return "\n".join([*lines, "", *notes(summary), conclusion(summary)])


def conclusion(summary: Summary) -> str:
    if summary.answer is None:
        return f"The run has not finished: it is {summary.tree['status']}."
    caveat = "; see the warnings" if summary.warnings else ""
    return (
        f"Energy: {Estimate(**summary.answer['energy'])} hartree ({label(summary.answer)}){caveat}"
    )
