"""A search for a geometry, as results.json and the report have it."""

from typing import Any

from pyqmc_mpi.jobs.kinds.geometry.estimates import Estimates
from pyqmc_mpi.jobs.kinds.geometry.newton import propagated_errors
from pyqmc_mpi.jobs.kinds.geometry.steps import Step
from pyqmc_mpi.results.report import (
    UNFINISHED,
    Curve,
    Plot,
    Report,
    Row,
    Table,
    atom_names,
    caveat,
    vector_table,
)
from pyqmc_mpi.results.run_report import largest_force
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, Floats, System
from pyqmc_mpi.system.bonds import connecting_bonds
from pyqmc_mpi.system.internal_coordinates import bond_angles, gradients, value_of

_STEP_HEADINGS = ("Step", "Method", "Energy", "Largest force", "Newton step, bohr", "Core-s", "")


def search_fields(estimates: Estimates, folders: list[str]) -> dict[str, Any]:
    """`folders` are those of its steps."""
    first = estimates.first_run
    steps = zip(folders, estimates.plan.steps, strict=True)
    fields = dict.fromkeys(("geometry", "bonds", "angles", "forces")) | {
        "converged": estimates.is_finished and estimates.is_converged,
        "steps": [{"folder": folder} | _step_entry(estimates, step) for folder, step in steps],
        "state": first and first.tree["state"],
    }
    if estimates.is_finished:
        fields |= {"geometry": estimates.positions, "forces": estimates.last.forces}
        fields |= internal_entries(estimates.system, estimates.positions.covariance)
    return fields


def _step_entry(estimates: Estimates, step: Step) -> dict[str, Any]:
    run = estimates.runs.get(step.number)
    return {
        "positions": step.positions,
        "energy": run and run.answer and run.answer.energy,
        "forces": run and run.final_forces,
        "averaged": step.number in estimates.counted,
        "leaves_saddle": step.leaves_saddle,
    }


def search_report(estimates: Estimates) -> Report:
    plan = estimates.plan
    reason = UNFINISHED.get(plan.status, "the run of a step is incomplete")
    report = Report(
        title=plan.title or "Equilibrium geometry",
        facts=[f"Seed {plan.seed}"],
        conclusion=f"The search has not finished: {reason}.",
        warnings=estimates.warnings,
        tables=[[_STEP_HEADINGS, *(_step_row(estimates, number) for number in estimates.runs)]],
        plots={"The search": _forces_plot(estimates)} if estimates.newton_steps else {},
        input=plan.text,
    )
    if estimates.is_finished:
        report.tables += _geometry_tables(estimates)
        verdict = "Equilibrium geometry found" if estimates.is_converged else "No equilibrium found"
        number = estimates.last_number
        method = estimates.runs[number].last.answer.label
        report.conclusion = f"{verdict} at step {number} ({method}){caveat(report.warnings)}"
    return report


def _step_row(estimates: Estimates, number: int) -> Row:
    run = estimates.runs[number]
    seconds = f"{run.core_seconds:.1f}"
    if (newton := estimates.newton_steps.get(number)) is None:
        return (str(number), "unfinished", "", "", "", seconds, "")
    remarks = {
        "off a saddle point": estimates.plan.steps[number - 1].leaves_saddle,
        "averaged": number in estimates.counted,
    }
    return (
        str(number),
        run.last.answer.label,
        str(run.last.answer.energy),
        str(largest_force(newton.forces)),
        str(Estimate(newton.length, newton.error_of(newton.estimate))),
        seconds,
        ", ".join(remark for remark, applies in remarks.items() if applies),
    )


def _geometry_tables(estimates: Estimates) -> list[Table]:
    """The positions, the bonds and any angles."""
    system = estimates.system
    in_angstrom = (x / BOHR_PER_ANGSTROM for x in (system.positions, estimates.positions.errors))
    tables = [vector_table("Geometry, angstrom", system, *in_angstrom)]
    names = atom_names(system)
    internal = internal_entries(system, estimates.positions.covariance)
    bonds = [_row(names, bond, 1 / BOHR_PER_ANGSTROM) for bond in internal["bonds"]]
    tables.append([("Bond", "Angstrom"), *bonds])
    if angles := [_row(names, angle, 1.0) for angle in internal["angles"]]:
        tables.append([("Angle", "Degrees"), *angles])
    return tables


def _row(names: list[str], entry: dict[str, Any], unit: float) -> Row:
    name = "-".join(names[k - 1] for k in entry["atoms"])
    return name, str(Estimate(unit * entry["value"], unit * entry["error"]))


def _forces_plot(estimates: Estimates) -> Plot:
    numbers = list(estimates.newton_steps)
    forces = [newton.forces for newton in estimates.newton_steps.values()]
    curves = [
        Curve(numbers, [largest_force(one).value for one in forces], "o-", "blue", "force"),
        Curve(numbers, [one.largest_error for one in forces], "s--", "grey", "error"),
    ]
    return Plot("Largest component of the forces", "step", "hartree/bohr", curves, "log")


def internal_entries(system: System, covariance: Floats) -> dict[str, list[dict[str, Any]]]:
    """`bonds` in bohr and `angles` in degrees, with their atoms counted from 1."""
    positions = system.positions
    bonds = connecting_bonds(system)
    entries = {}
    for name, coordinates in (("bonds", bonds), ("angles", bond_angles(bonds))):
        errors = propagated_errors(gradients(positions, coordinates), covariance)
        entries[name] = [
            {"atoms": [k + 1 for k in atoms], "value": value_of(positions[list(atoms)]), "error": e}
            for atoms, e in zip(coordinates, errors.tolist(), strict=True)
        ]
    return entries
