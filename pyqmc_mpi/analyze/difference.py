"""The energy of a reaction from several independent runs, and the coefficients that balance it."""

import math
from fractions import Fraction

import numpy as np

from pyqmc_mpi.analyze.comparability import comparability_warnings, method, require_comparable
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.results.combination import weighted_sum
from pyqmc_mpi.results.report import Report, Row, caveat, in_all_units
from pyqmc_mpi.results.run_report import species_name
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.system import Floats

_HEADINGS = ("Run", "Formula", "Coefficient", "Energy", "Method")
_CHARGE = "charge"
_ROUNDING = 1e-4  # lets a third be typed as 0.33333


def difference(runs: list[Summary], coefficients: list[float] | None = None) -> Report:
    """The products' energy minus the reactants'."""
    if coefficients is not None and (len(coefficients) != len(runs) or not all(coefficients)):
        raise InputError(f"--coefficients needs one number, not 0, for each run: {len(runs)} here.")
    require_comparable(runs)
    coefficients = coefficients or _balance(runs)
    energies = [run.last.answer.energy for run in runs]
    total = weighted_sum(coefficients, energies)
    rows: list[Row] = [
        (str(run.folder), species_name(run.system), f"{c:+g}", str(energy), method(run))
        for c, run, energy in zip(coefficients, runs, energies, strict=True)
    ]
    warnings = _unbalanced(runs, coefficients) + comparability_warnings(runs)
    conclusion = f"Difference: {in_all_units(total)}{caveat(warnings)}"
    title = _equation(runs, coefficients)
    return Report(title, [], conclusion, warnings, [[_HEADINGS, *rows]], equation=title)


def _unbalanced(runs: list[Summary], coefficients: list[float]) -> list[str]:
    """A warning if atoms are not conserved. It is no error: a bare proton, say, needs no run."""
    excess = _imbalance(runs, coefficients)
    if set(excess) <= {_CHARGE}:
        return []
    listed = ", ".join(f"{name} {amount:+g}" for name, amount in excess.items())
    return [f"the reaction is not balanced: the products differ by {listed}"]


def _balance(runs: list[Summary]) -> list[float]:
    """The smallest whole coefficients that conserve atoms and charge. The first run is consumed."""
    if not all(run.system.atoms for run in runs):
        raise InputError("The electron gas has no atoms to balance. Give --coefficients.")
    amounts = _amounts(runs)
    if len(runs) == 2 and all(a == b for name, (a, b) in amounts.items() if name != _CHARGE):
        return [-1.0, 1.0]  # whatever their charges: an ionisation energy is such a difference
    table = np.array(list(amounts.values()))
    right_vectors = np.linalg.svd(table)[2]
    solutions = right_vectors[np.linalg.matrix_rank(table) :]  # the null space
    names = ", ".join(species_name(run.system) for run in runs)
    if len(solutions) > 1:
        raise InputError(f"Several reactions balance among {names}. State one with --coefficients.")
    if len(solutions) == 0 or abs(solutions[0]).min() < 1e-9:
        raise InputError(
            f"No balanced reaction takes in all of {names}. Add or remove a run, or state the "
            "sum that you mean with --coefficients."
        )
    ratios = [Fraction(x).limit_denominator(10**5) for x in -solutions[0] / solutions[0][0]]
    scale = math.lcm(*(ratio.denominator for ratio in ratios))
    return [float(ratio * scale) for ratio in ratios]


def _imbalance(runs: list[Summary], coefficients: list[float]) -> dict[str, float]:
    """The elements, and the charge, that the products have in excess of the reactants."""
    excess = {name: float(row @ coefficients) for name, row in _amounts(runs).items()}
    return {name: amount for name, amount in excess.items() if abs(amount) > _ROUNDING}


def _equation(runs: list[Summary], coefficients: list[float]) -> str:
    """As in H2O -> O + 2 H, with free electrons where they make up the charge."""
    terms = [(c, species_name(run.system)) for c, run in zip(coefficients, runs, strict=True)]
    if set(excess := _imbalance(runs, coefficients)) == {_CHARGE}:
        terms.append((excess[_CHARGE], "e(-)"))

    def side(sign: int) -> str:
        names = [f"{abs(c):g} {name}" if abs(c) != 1 else name for c, name in terms if c * sign > 0]
        return " + ".join(names) or "nothing"

    return f"{side(-1)} -> {side(1)}"


def _amounts(runs: list[Summary]) -> dict[str, Floats]:
    """For each element and for the charge: its amount (runs,) in each run."""
    counts = [run.system.constituents for run in runs]
    atoms = {name: np.array([c[name] for c in counts], float) for one in counts for name in one}
    return atoms | {_CHARGE: np.array([run.system.net_charge for run in runs], float)}
