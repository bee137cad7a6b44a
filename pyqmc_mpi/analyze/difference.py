"""The energy of a reaction, from several independent runs."""

from pyqmc_mpi.analyze.comparability import comparability_warnings, method, require_comparable
from pyqmc_mpi.analyze.reaction import balance, equation, imbalance
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.results.combination import weighted_sum
from pyqmc_mpi.results.report import Report, Row, caveat, in_all_units
from pyqmc_mpi.results.run_report import species_name
from pyqmc_mpi.results.summary import Summary

_HEADINGS = ("Run", "Formula", "Coefficient", "Energy", "Method")


def difference(runs: list[Summary], coefficients: list[float] | None = None) -> Report:
    """The products' energy minus the reactants'."""
    if coefficients is not None and (len(coefficients) != len(runs) or not all(coefficients)):
        raise InputError(f"--coefficients needs one number, not 0, for each run: {len(runs)} here.")
    require_comparable(runs)
    coefficients = coefficients or balance(runs)
    total = weighted_sum(coefficients, [run.last.answer.energy for run in runs])
    rows: list[Row] = [
        (
            str(run.folder),
            species_name(run.system),
            f"{c:+g}",
            str(run.last.answer.energy),
            method(run),
        )
        for c, run in zip(coefficients, runs, strict=True)
    ]
    warnings = _unbalanced(runs, coefficients) + comparability_warnings(runs)
    conclusion = f"Difference: {in_all_units(total)}{caveat(warnings)}"
    title = equation(runs, coefficients)
    return Report(title, [], conclusion, warnings, [[_HEADINGS, *rows]], equation=title)


def _unbalanced(runs: list[Summary], coefficients: list[float]) -> list[str]:
    """A warning if atoms are not conserved. It is no error: a bare proton, say, needs no run."""
    excess = imbalance(runs, coefficients)
    if set(excess) <= {"charge"}:
        return []
    listed = ", ".join(f"{name} {amount:+g}" for name, amount in excess.items())
    return [f"the reaction is not balanced: the products differ by {listed}"]
