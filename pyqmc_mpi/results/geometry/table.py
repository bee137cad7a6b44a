"""The summary of a search for a geometry, as text."""

from typing import Any

from pyqmc_mpi.results.geometry.summary import GeometrySummary
from pyqmc_mpi.results.summary import label
from pyqmc_mpi.results.table import UNFINISHED, Row, aligned, atom_names, largest_force, vector_rows
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import BOHR_PER_ANGSTROM

_STEP_HEADINGS = ("Step", "Method", "Energy", "Largest force", "Newton step, bohr", "Core-s", "")


def tables(summary: GeometrySummary) -> list[list[Row]]:
    """Each with its headings first: the steps, and then any geometry, bonds and angles."""
    found = [[_STEP_HEADINGS, *(_step_row(summary, number) for number in summary.runs)]]
    if not summary.is_finished:
        return found
    in_angstrom = {key: x / BOHR_PER_ANGSTROM for key, x in summary.estimate.entry().items()}
    found.append(vector_rows("Geometry, angstrom", summary.system, in_angstrom))
    names = atom_names(summary.system)
    internal = summary.internal_coordinates
    bonds = [_row(names, bond, 1 / BOHR_PER_ANGSTROM) for bond in internal["bonds"]]
    found.append([("Bond", "Angstrom"), *bonds])
    if angles := [_row(names, angle, 1.0) for angle in internal["angles"]]:
        found.append([("Angle", "Degrees"), *angles])
    return found


def _step_row(summary: GeometrySummary, number: int) -> Row:
    run = summary.runs[number]
    seconds = f"{sum(entry['core_seconds'] for entry in run.entries):.1f}"
    if (newton := summary.newton_steps.get(number)) is None or run.answer is None:
        return (str(number), "unfinished", "", "", "", seconds, "")
    remarks = {
        "off a saddle point": summary.search.steps[number - 1].leaves_saddle,
        "averaged": number in summary.counted,
    }
    return (
        str(number),
        label(run.answer),
        str(Estimate(**run.answer["energy"])),
        str(largest_force(newton.forces)),
        str(Estimate(newton.length, newton.error_of(newton.estimate))),
        seconds,
        ", ".join(remark for remark, applies in remarks.items() if applies),
    )


def _row(names: list[str], entry: dict[str, Any], unit: float) -> Row:
    name = "-".join(names[k - 1] for k in entry["atoms"])
    return name, str(Estimate(unit * entry["value"], unit * entry["error"]))


def conclusion(summary: GeometrySummary) -> str:
    if not summary.is_finished:
        reason = UNFINISHED.get(summary.search.status, "the run of a step is incomplete")
        return f"The search has not finished: {reason}."
    verdict = "Equilibrium geometry found" if summary.is_converged else "No equilibrium found"
    caveat = "; see the warnings" if summary.warnings else ""
    return f"{verdict} at step {summary.last_number} ({summary.method}){caveat}"


def search_text(summary: GeometrySummary) -> str:
    lines = [line for rows in tables(summary) for line in (*aligned(rows), "")]
    return "\n".join([*lines, *(f"WARNING: {w}" for w in summary.warnings), conclusion(summary)])
