"""How the error of a sum is shared among its terms. Nothing here depends on a timing.

A term costs k_s / sigma_s^2. For a given sum c_s^2 sigma_s^2, the total cost is least if each
part of that sum is proportional to |c_s| sqrt(k_s), which we call the term's weight.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

from pydantic import BaseModel

from pyqmc_mpi.results.outcome import Outcome
from pyqmc_mpi.system import System

_LEAST_TARGET = 1e-9  # hartree; the least that an input may ask for
_LEAST_UNIT_COST = 1e-30


class Term(BaseModel):
    """One energy in a sum.

    name            which also names its folder
    is_given        whether it is the system of the input
    unit_cost       k = (error)^2 (work), in any unit that all terms share
    exact_energy    in hartree, if it has no electrons and so needs no run
    missing_energy  the hartree by which its selected CI, once cut, lies above full CI
    """

    name: str
    coefficient: int | float
    charge: int = 0
    spin: int = 0
    is_given: bool = False
    unit_cost: float = 0.0
    exact_energy: float | None = None
    missing_energy: float | None = None

    @property
    def weight(self) -> float:
        return abs(self.coefficient) * math.sqrt(max(self.unit_cost, _LEAST_UNIT_COST))


def _sweep_cost(system: System) -> float:
    """Up to a factor. It may be rough, since the total cost is flat near its minimum."""
    return float(system.electrons**2)


def first_unit_cost(system: System) -> float:
    return system.typical_variance * _sweep_cost(system)


def work_done(outcome: Outcome) -> float:
    """In the last stages of its runs, in the unit of the costs."""
    entries = ((entry, run.system) for run in outcome.runs for entry in run.last.entries)
    return sum(entry.walker_sweeps * _sweep_cost(system) for entry, system in entries)


class Shares:
    """The target errors of `terms` that run in turn, for a sum with this `variance`.

    Cheap terms run first, and their shortest runs often beat their targets. What they leave of
    the variance goes to the others.
    """

    def __init__(self, terms: Sequence[Term], variance: float) -> None:
        self.terms = terms
        self.variance = variance
        self.errors: list[float] = []
        self._used = 0.0
        self._weights_from = list(accumulate(term.weight for term in reversed(terms)))[::-1]

    def spend(self, error: float) -> None:
        """Note the error that the next term has reached."""
        self._used += (self.terms[len(self.errors)].coefficient * error) ** 2
        self.errors.append(error)

    def target(self, term: Term) -> float:
        error = math.sqrt(self._variance_of(term)) / abs(term.coefficient)
        return max(float(f"{error:.6g}"), _LEAST_TARGET)

    def _variance_of(self, term: Term) -> float:
        """Its part c_s^2 sigma_s^2."""
        planned = self.variance / self._weights_from[0]
        left = (self.variance - self._used) / self._weights_from[len(self.errors)]
        return max(planned, left) * term.weight
