"""What the steps of a search say: the geometry so far, and whether it has converged."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyqmc_mpi.jobs.kinds.geometry.newton import (
    SOFTEST,
    NewtonStep,
    Positions,
    mean_estimate,
    propagated_errors,
    symmetriser,
    weighted_mean,
)
from pyqmc_mpi.jobs.kinds.geometry.steps import SearchPlan, Step
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.statistics.extrapolation import SIGNIFICANCE_LEVEL, p_value
from pyqmc_mpi.system import System

# A mean-field Hessian is off by a tenth or so, and a Newton step by that share of its length. So an
# estimate counts only if its step is no longer than so many times the error.
_LONGEST_COUNTED_STEP = 4.0
_BROKEN_SYMMETRY = 6.0  # standard errors


@dataclass(eq=False)
class Estimates:
    """`runs` has the steps that have a checkpoint, by their numbers."""

    plan: SearchPlan
    runs: dict[int, Summary]

    @cached_property
    def newton_steps(self) -> dict[int, NewtonStep]:
        """Of the steps that are done, by their numbers."""
        found: dict[int, NewtonStep] = {}
        hessian = symmetric = np.zeros(0)
        for step in self.plan.steps:
            hessian = np.array(step.hessian) if step.hessian else hessian
            run = self.runs.get(step.number)
            if step.is_done and run and (forces := run.final_forces):
                if step.leaves_saddle or not found:
                    symmetric = symmetriser(run.system)
                found[step.number] = NewtonStep(run.system, forces, hessian, symmetric)
        return found

    @property
    def last_number(self) -> int:
        return max(self.newton_steps)

    @property
    def last(self) -> NewtonStep:
        return self.newton_steps[self.last_number]

    @cached_property
    def counted(self) -> list[int]:
        """The numbers of the last steps, whose estimates are good enough to be averaged."""
        numbers: list[int] = []
        for number in self.newton_steps:
            step = self.plan.steps[number - 1]
            earlier = [] if step.leaves_saddle else numbers
            numbers = [*earlier, number] if self.is_near(number) and not step.is_rough else []
        return numbers

    def is_near(self, number: int) -> bool:
        """Whether that step lies close to a stationary point, as far as its forces can tell."""
        newton = self.newton_steps[number]
        scale = max(self.plan.target_error or 0.0, newton.error_of(newton.estimate))
        return newton.length <= _LONGEST_COUNTED_STEP * scale

    @cached_property
    def positions(self) -> Positions:
        """The best estimate so far. Some step must be done."""
        numbers = self.counted or [self.last_number]
        return mean_estimate([self.newton_steps[k] for k in numbers], self.plan.hessian_error)

    @property
    def is_converged(self) -> bool:
        if not self.counted or not self._last_forces_vanish:
            return False
        return self.last.error_of(self.positions) <= (self.plan.target_error or np.inf)

    @property
    def is_finished(self) -> bool:
        return self.plan.status == "finished" and not self.lost_steps

    @property
    def lost_steps(self) -> list[Step]:
        """Those that were done, and whose finished runs are no longer there."""
        return [s for s in self.plan.steps if s.is_done and s.number not in self.newton_steps]

    @property
    def system(self) -> System:
        """At those `positions`."""
        return self.last.system.moved(self.positions.value.reshape(-1, 3))

    @property
    def runs_that_count(self) -> dict[int, Summary]:
        """Or else the latest."""
        return {number: self.runs[number] for number in self.counted or list(self.runs)[-1:]}

    @property
    def warnings(self) -> list[str]:
        """Those of the search, of its first wave function, and of the steps that count."""
        first = self.first_run
        found = [*self.plan.warnings, *(first.tree["warnings"] if first else ())]
        for number, run in self.runs_that_count.items():
            found += [f"step {number}: {text}" for text in run.warnings if text not in found]
        return [*found, *self._final_warnings()] if self.is_finished else found

    @property
    def first_run(self) -> Summary | None:
        """The one that made the orbitals. That is done again after a saddle point."""
        runs = (self.runs.get(step.number) for step in self.plan.steps if step.leaves_saddle)
        renewed = [run for run in runs if run and run.tree["state"]]
        return renewed[-1] if renewed else self.runs.get(1)

    @property
    def _last_forces_vanish(self) -> bool:
        """A chi-squared test. The last geometry has the noise of the estimates that led to it."""
        last = self.last
        covariance = last.estimate.covariance
        if earlier := [self.newton_steps[number].estimate for number in self.counted[:-1]]:
            covariance = covariance + weighted_mean(earlier).covariance
        errors = np.maximum(propagated_errors(last.modes.T, covariance), 1e-9)
        chi_squared = float(np.sum((last.displacement @ last.modes / errors) ** 2))
        return p_value(chi_squared, len(errors)) > SIGNIFICANCE_LEVEL

    def _final_warnings(self) -> Iterator[str]:
        last = self.last
        if not self.is_converged:
            yield (
                f"the search has not converged in {len(self.plan.steps)} steps, so this is no "
                "equilibrium geometry. A new search can take the last step as its `start_from`"
            )
        if last.is_saddle:
            yield (
                "the Hartree-Fock Hessian has a negative eigenvalue, so this may be a saddle "
                "point. A search stays on one if the forces lead back to it, or if `irrep`, "
                "`root` or `occupations` ties the state to the symmetry"
            )
        if abs(last.curvatures).min() < SOFTEST:
            yield (
                "a motion of the atoms costs almost no energy, so the error along it is larger "
                "than stated"
            )
        if last.asymmetry > _BROKEN_SYMMETRY:
            yield (
                "the forces lack the symmetry of the nuclei, which the search keeps. Start from a "
                "geometry of lower symmetry"
            )
