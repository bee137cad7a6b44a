"""The energy of a reaction, from several independent runs."""

import math
from dataclasses import dataclass

from pyqmc_mpi.analyze.comparability import comparability_warnings, method, require_comparable
from pyqmc_mpi.analyze.reaction import balance, equation, imbalance
from pyqmc_mpi.analyze.runs import Run
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.results.table import aligned, in_all_units
from pyqmc_mpi.statistics import Estimate

HEADINGS = ("Run", "Formula", "Coefficient", "Energy", "Method")


@dataclass(frozen=True)
class Difference:
    """The products' energy minus the reactants'. `rows` go under HEADINGS."""

    equation: str
    energy: Estimate
    rows: list[tuple[str, ...]]
    warnings: list[str]

    @property
    def in_all_units(self) -> str:
        return in_all_units(self.energy)


def difference(runs: list[Run], coefficients: list[float] | None = None) -> Difference:
    if coefficients is not None and (len(coefficients) != len(runs) or not all(coefficients)):
        raise InputError(f"--coefficients needs one number, not 0, for each run: {len(runs)} here.")
    require_comparable(runs)
    coefficients = coefficients or balance(runs)
    terms = [(c, run, _energy(run)) for c, run in zip(coefficients, runs, strict=True)]
    total = Estimate(
        sum(c * energy.value for c, _, energy in terms),
        math.hypot(*(c * energy.error for c, _, energy in terms)),
    )
    rows: list[tuple[str, ...]] = [
        (str(run.folder), run.species, f"{c:+g}", str(energy), method(run))
        for c, run, energy in terms
    ]
    warnings = _unbalanced(runs, coefficients) + comparability_warnings(runs)
    return Difference(equation(runs, coefficients), total, rows, warnings)


def _energy(run: Run) -> Estimate:
    assert run.summary.answer is not None
    return Estimate(**run.summary.answer["energy"])


def _unbalanced(runs: list[Run], coefficients: list[float]) -> list[str]:
    """A warning if atoms are not conserved. It is no error: a bare proton, say, needs no run."""
    excess = imbalance(runs, coefficients)
    if set(excess) <= {"charge"}:
        return []
    listed = ", ".join(f"{name} {amount:+g}" for name, amount in excess.items())
    return [f"the reaction is not balanced: the products differ by {listed}"]


def difference_text(change: Difference) -> str:
    caveat = "; see the warnings" if change.warnings else ""
    return "\n".join(
        [
            *aligned([HEADINGS, *change.rows]),
            "",
            *(f"WARNING: {warning}" for warning in change.warnings),
            f"Reaction: {change.equation}",
            f"Difference: {change.in_all_units}{caveat}",
        ]
    )
