"""The energy of a cell averaged over its twists, with a run for each that symmetry leaves."""

from itertools import product
from typing import Any

import numpy as np

from pyqmc_mpi.input.schema import Input, SystemInput, TwistGrid
from pyqmc_mpi.jobs.sharing import Term, first_unit_cost
from pyqmc_mpi.jobs.sum_plan import SumPlan
from pyqmc_mpi.jobs.sums import Sum
from pyqmc_mpi.results.entries import Entry
from pyqmc_mpi.results.finite_size import FiniteSize
from pyqmc_mpi.results.report import Report, Row, Table
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.symmetry import rotations

_SAME_TWIST = 1e-7


class Twist(Term):
    """Its coefficient is the share of all twists that it stands for."""

    twist: list[float]


class TwistAverage(Sum[Twist]):
    COMPUTE = "energy"
    PLAN = SumPlan[Twist]
    equation = "the twist average"

    @classmethod
    def takes(cls, settings: Input) -> bool:
        system = settings.system
        return super().takes(settings) and system is not None and not system.has_one_twist

    def find_terms(self, given: SystemInput, whole: System) -> list[Twist]:
        twists = _listed(given)
        shared: dict[str, Any] = {
            "spin": whole.up - whole.down,
            "unit_cost": first_unit_cost(whole),
        }
        return [
            Twist(
                name=f"twist_{number}",
                coefficient=count / len(twists),
                twist=twist.tolist(),
                is_given=number == 1,
                **shared,
            )
            for number, (twist, count) in enumerate(distinct_twists(twists, whole), 1)
        ]

    def input_of(self, term: Twist, shared: Input) -> Input:
        system = self.system_in(shared).model_copy(update={"twists": [tuple(term.twist)]})
        return shared.model_copy(update={"system": system})

    def is_whole(self, term: Twist) -> bool:
        return True

    def sums(self) -> dict[str, list[Twist]]:
        return {"the average": self.plan.terms}

    @property
    def answer(self) -> Entry | None:
        return next(iter(self.totals().values()), None)

    def finite_size(self, energy: Estimate) -> FiniteSize | None:
        """The twists' own corrections, averaged with the same weights.

        Their errors come mostly from the limit k -> 0, which all share, so they do not average out.
        """
        parts = [part for name in self.names() if (part := self.run_of(name).finite_size)]
        weights = [term.coefficient for term in self.plan.terms]
        if len(parts) < len(weights):
            return None

        def mean(estimates: list[Estimate]) -> Estimate:
            pairs = list(zip(weights, estimates, strict=True))
            return Estimate(sum(w * x.value for w, x in pairs), sum(w * x.error for w, x in pairs))

        potential = mean([part.potential for part in parts])
        return FiniteSize(energy, potential, mean([part.kinetic for part in parts]))

    def answers(self) -> dict[str, Any]:
        answer = self.answer
        return {
            "energy_per_electron": answer and self.runs[0].per_electron(answer.energy),
            "finite_size": answer and self.finite_size(answer.energy),
        }

    def entry_of(self, term: Twist) -> dict[str, Any]:
        return super().entry_of(term) | {"twist": term.twist}

    def table_of_terms(self) -> Table:
        return [("Run", "Twist", "Weight", "Energy"), *map(self._row, self.plan.terms)]

    def _row(self, term: Twist) -> Row:
        twist = " ".join(f"{fraction:.4g}" for fraction in term.twist)
        answer = self.answer_of(term)
        energy = str(answer.energy) if answer else "unfinished"
        return term.name, twist, f"{term.coefficient:.4g}", energy

    def describe(self, report: Report) -> None:
        (total,) = self.totals().values()
        if finite_size := self.finite_size(total.energy):
            report.notes.append(str(finite_size))
        each = self.runs[0].per_electron(total.energy)
        report.conclusion = (
            f"Energy, over all twists: {total.energy} hartree, or {each} per electron"
        )


def _listed(given: SystemInput) -> Floats:
    if not isinstance(given.twists, TwistGrid):
        return np.array(given.twists)
    sizes = np.array(given.twists.grid)
    fractions = np.array(list(product(*map(range, sizes)))) / sizes
    return np.asarray(fractions - (fractions > 0.5))


def distinct_twists(twists: Floats, system: System) -> list[tuple[Floats, int]]:
    """Under the crystal's rotations and the reversal of time, each with its count."""
    from scipy.spatial import KDTree

    lattice = system.cell.lattice
    on_fractions = np.linalg.inv(lattice).T @ np.array(rotations(system)) @ lattice.T
    operations = np.concatenate([on_fractions, -on_fractions])
    tree = KDTree(twists % 1 % 1, boxsize=1)  # the first remainder may round up to 1
    counted: set[int] = set()
    distinct = []
    for index, twist in enumerate(twists):
        if index not in counted:
            alike = set().union(*tree.query_ball_point(twist @ operations, _SAME_TWIST, p=np.inf))
            distinct.append((twist, len(alike - counted)))
            counted |= alike
    return distinct


JOB = TwistAverage
