"""The report of one run."""

from typing import Any

from pyqmc_mpi.console import counted
from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.results.entries import Entry
from pyqmc_mpi.results.lower_states import overlap_notes
from pyqmc_mpi.results.observable_entries import Entries, by_best_estimator
from pyqmc_mpi.results.report import UNFINISHED, Report, Row, Table, caveat, vector_table
from pyqmc_mpi.results.spin_report import add_spin
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import System

_HEADINGS = ("", "Energy", "Variance", "T_c", "Acceptance", "Sweeps", "Core-s", "Efficiency")
_ESTIMATORS = ("vmc", "mixed", "extrapolated", "pure")


def run_report(run: Summary) -> Report:
    parts = [part for stage in run.stages for part in stage.parts]
    rows = [(*part.row(), *[""] * len(_HEADINGS))[: len(_HEADINGS)] for part in parts]
    forces = [_force_table(s.answer, run.system) for s in run.stages if s.answer.forces]
    notes = [note for part in parts for note in part.notes()] + overlap_notes(run.tree)
    report = Report(
        title=run.stored["title"] or species_name(run.system),
        facts=_facts(run),
        conclusion=_conclusion(run),
        warnings=run.warnings_of(run.stages),
        tables=[[_HEADINGS, *rows], *_observable_tables(run), *forces] if rows else [],
        notes=[*notes, *map(str, filter(None, [run.finite_size, run.twist_correction]))],
        input=run.tree["text"],
    )
    add_spin(report, _spin_columns(run))
    return report


def _spin_columns(run: Summary) -> dict[str, Entries]:
    """The latest VMC; then the answer, or until there is one the latest series."""
    latest = [entry for entry in (run.vmc, *list(run.series.values())[-1:]) if entry]
    found = {entry.label: by_best_estimator(entry.observables or {}) for entry in latest}
    if run.observables and run.last.fit:
        del found[latest[-1].label]
        found[run.last.fit.label] = run.observables
    measured = {label: one for label, one in found.items() if "atomic_moments" in one}
    return {_title(k, one["atomic_moments"]["estimator"]): one for k, one in measured.items()}


def species_name(system: System) -> str:
    """The formula, with the charge of an ion, as in OH(-) or Be(2+)."""
    charge = system.net_charge
    if charge == 0:
        return system.formula
    size = str(abs(charge)) if abs(charge) > 1 else ""
    return f"{system.formula}({size}{'+' if charge > 0 else '-'})"


def remark(run: Summary) -> str:
    """Which data the figures rest on."""
    text = "Finished." if run.status == "finished" else "Figures as of the last checkpoint."
    if run.discard is not None:
        text += f" The first {100 * run.discard:g} % of the measured steps are left out."
    return text


def _facts(run: Summary) -> list[str]:
    stored = run.stored
    system = run.system
    electrons = f"{system.up} up and {system.down} down electrons"
    facts = [
        f"{species_name(system)}, {electrons}. {stored['description']}",
        selected_ci_text(stored["state"]),
        stored["state"] and f"Electronic state: {stored['state']['description']}",
        f"{run.folder}, seed {stored['seed']}, pyqmc_mpi {stored['version']}. {remark(run)}",
        "Energies are in hartree, and all else is in atomic units too.",
    ]
    return list(filter(None, facts))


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


def _observable_tables(run: Summary) -> list[Table]:
    """One for each observable that is a few numbers and not a histogram."""
    tables: dict[str, Table] = {}
    for entry in run.series.values():
        for name, found in (entry.observables or {}).items():
            columns = found.get("components") or list(map(str, found.get("points", [])))
            for estimator in (key for key in _ESTIMATORS if key in found and columns):
                row = _observable_row(entry.label, estimator, found[estimator])
                tables.setdefault(name, [(name, *columns)]).append(row)
    for name, found in run.observables.items():
        if name in tables and run.last.fit:
            tables[name].append(_observable_row(run.last.fit.label, found["estimator"], found))
    return list(tables.values())


def _observable_row(label: str, estimator: str, found: dict[str, Any]) -> Row:
    return (_title(label, estimator), *map(str, map(Estimate, found["value"], found["error"])))


def _title(label: str, estimator: str) -> str:
    return label if estimator == "vmc" else f"{label}, {estimator}"


def _force_table(entry: Entry, system: System) -> Table:
    forces = entry.forces[-1]
    title = f"Forces: {_title(entry.label, forces.estimator)}"
    return vector_table(title, system, forces.value, forces.error)


def largest_force(forces: Forces) -> Estimate:
    """The size of the largest component."""
    place = abs(forces.value).argmax()
    return Estimate(abs(forces.value.flat[place]), forces.error.flat[place])


def _conclusion(run: Summary) -> str:
    if (answer := run.answer) is None:
        return f"The run has not finished: {UNFINISHED[run.status]}."
    text = f"Energy: {answer.energy} hartree ({answer.label})"
    if each := run.bulk_fields.get("energy_per_electron"):
        text += f", or {each} per electron"
    if forces := run.final_forces:
        text += f". Largest component of the forces: {largest_force(forces)} hartree/bohr"
    if dipole := run.observables.get("dipole"):
        sizes = (Estimate(**one["magnitude"]) for one in (dipole, dipole["debye"]))
        text += ". Dipole: {} e bohr = {} debye".format(*sizes)
    return text + caveat(run.warnings)
