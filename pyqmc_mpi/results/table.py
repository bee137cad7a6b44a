"""The summary of a run as text."""

from typing import Any

from pyqmc_mpi.console import counted
from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.results.error_budget import budget_note
from pyqmc_mpi.results.finite_size import finite_size_note
from pyqmc_mpi.results.lower_states import overlap_notes
from pyqmc_mpi.results.summary import Summary, label
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import EV_PER_HARTREE, System

Row = tuple[str, ...]
HEADINGS = ("", "Energy", "Variance", "T_c", "Acceptance", "Sweeps", "Core-s", "Efficiency")
_ESTIMATORS = ("vmc", "mixed", "extrapolated", "pure")
# CODATA 2018, with the thermochemical calorie.
_PER_HARTREE = {"hartree": 1.0, "eV": EV_PER_HARTREE, "kcal/mol": 627.5094740631}
UNFINISHED = {
    "running": "it is running, or was killed",
    "stopped": "it was stopped, and can be resumed",
    "failed": "it failed",
}


def in_all_units(energy: Estimate) -> str:
    scaled = (
        f"{Estimate(energy.value * factor, energy.error * factor)} {unit}"
        for unit, factor in _PER_HARTREE.items()
    )
    return " = ".join(scaled)


def table_rows(summary: Summary) -> list[Row]:
    """The rows under HEADINGS, by stage. Each extrapolation follows its series."""
    rows = [(entry["stage"], _row(entry)) for entry in summary.entries]
    rows += [(fit["stage"], _extrapolation_row(fit)) for fit in summary.extrapolations]
    rows.sort(key=lambda item: item[0])  # stable, so the series stay ahead
    return [row for _, row in rows]


def _extrapolation_row(fit: dict[str, Any]) -> Row:
    blanks = [""] * (len(HEADINGS) - 2)
    return (label(fit), str(Estimate(**fit["energy"])), *blanks)


def _row(entry: dict[str, Any]) -> Row:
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
    """What does not fit the table: other estimators of the energy, and the fits."""
    lines = [
        f"{label(entry)}: growth estimate {Estimate(**entry['growth_energy'])}, "
        f"population-control correction {Estimate(**entry['population_control']['correction'])}"
        + _relaxation(entry["relaxation_time"])
        for entry in summary.entries
        if entry["kind"] == "dmc"
    ]
    lines += [fit_note(fit) for fit in summary.extrapolations]
    lines += [
        budget_note(label(part), part)
        for part in summary.entries + summary.extrapolations
        if "error_budget" in part
    ]
    return lines + overlap_notes(summary.tree) + finite_size_note(summary.finite_size)


def fit_note(fit: dict[str, Any]) -> str:
    return (
        f"{label(fit)}: fit of order {fit['order']}, chi-squared {fit['chi_squared']:.1f}, "
        f"degrees of freedom {fit['degrees_of_freedom']}"
    )


def _relaxation(time: float | None) -> str:
    return "" if time is None else f", relaxation time {time:.1f}"


def selected_ci_text(state: dict[str, Any] | None) -> str:
    """The size and the energies of a selected CI before its truncation; empty if there was none."""
    if not (record := (state or {}).get("selected_ci")):
        return ""
    roots = [
        f"{energy:.6f} hartree, second order {_second_order(Estimate(**correction))}"
        for energy, correction in zip(record["energies"], record["second_order"], strict=True)
    ]
    return f"{counted(record['determinants'], 'determinant')} selected: {'; '.join(roots)}"


def _second_order(correction: Estimate) -> str:
    return str(correction) if correction.error >= 1e-6 else f"{correction.value:.6f}"


def observable_rows(summary: Summary) -> list[list[Row]]:
    """A table, headings first, for each observable that is a few numbers and not a histogram."""
    tables: dict[str, list[Row]] = {}
    for entry in summary.entries:
        for name, found in entry.get("observables", {}).items():
            for estimator in (key for key in _ESTIMATORS if key in found and _columns(found)):
                row = _observable_row(label(entry), estimator, found[estimator])
                tables.setdefault(name, [(name, *_columns(found))]).append(row)
    for name, found in (summary.observables or {}).items():
        if name in tables and summary.answer and "points" in summary.answer:
            tables[name].append(_observable_row(label(summary.answer), found["estimator"], found))
    return [*tables.values(), *_force_tables(summary)]


def _columns(found: dict[str, Any]) -> list[str]:
    return found.get("components") or [str(point) for point in found.get("points", [])]


def _observable_row(source: str, estimator: str, found: dict[str, Any]) -> Row:
    title = source if estimator == "vmc" else f"{source}, {estimator}"
    return (title, *map(str, map(Estimate, found["value"], found["error"])))


def _force_tables(summary: Summary) -> list[list[Row]]:
    """One for each stage."""
    parts = {part["stage"]: part for part in summary.entries + summary.extrapolations}
    return [
        vector_rows(_force_title(part), summary.system, part["forces"])
        for _, part in sorted(parts.items())
        if "forces" in part
    ]


def _force_title(part: dict[str, Any]) -> str:
    estimator = part["forces"]["estimator"]
    return f"Forces: {label(part)}" + ("" if estimator == "vmc" else f", {estimator}")


def largest_force(forces: Forces) -> Estimate:
    """The size of the largest component."""
    place = abs(forces.value).argmax()
    return Estimate(abs(forces.value.flat[place]), forces.error.flat[place])


def atom_names(system: System) -> list[str]:
    """As in O1, H2, H3."""
    return [f"{'X' if a.ghost else a.symbol}{k}" for k, a in enumerate(system.atoms, 1)]


def vector_rows(title: str, system: System, vectors: dict[str, Any]) -> list[Row]:
    """A row for each atom, from the `value` and `error` of `vectors`."""
    rows = zip(atom_names(system), vectors["value"], vectors["error"], strict=True)
    body = [(name, *map(str, map(Estimate, value, error))) for name, value, error in rows]
    return [(title, "x", "y", "z"), *body]


def aligned(rows: list[Row]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def summary_text(summary: Summary) -> str:
    energies = [[HEADINGS, *table_rows(summary)]] if summary.entries else []
    tables = [line for rows in energies + observable_rows(summary) for line in (*aligned(rows), "")]
    warnings = [f"WARNING: {warning}" for warning in summary.all_warnings]
    return "\n".join([*tables, *notes(summary), *warnings, conclusion(summary)])


def conclusion(summary: Summary) -> str:
    if summary.answer is None:
        return f"The run has not finished: {UNFINISHED[summary.tree['status']]}."
    caveat = "; see the warnings" if summary.warnings else ""
    text = f"Energy: {Estimate(**summary.answer['energy'])} hartree ({label(summary.answer)})"
    if summary.system.boundary.is_periodic:
        text += f", or {summary.energy_per_electron} per electron"
    if forces := summary.final_forces:
        text += f". Largest component of the forces: {largest_force(forces)} hartree/bohr"
    if dipole := (summary.observables or {}).get("dipole"):
        sizes = (Estimate(**one["magnitude"]) for one in (dipole, dipole["debye"]))
        text += ". Dipole: {} e bohr = {} debye".format(*sizes)
    return text + caveat
