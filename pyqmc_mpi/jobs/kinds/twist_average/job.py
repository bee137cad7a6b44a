"""A run for each twist that symmetry leaves. They share one SCF and one Jastrow factor."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, OptimizeStage, SystemInput, TwistGrid
from pyqmc_mpi.jobs.kinds.twist_average import from_file
from pyqmc_mpi.jobs.kinds.twist_average.effort import thinned
from pyqmc_mpi.jobs.kinds.twist_average.grand_canonical import (
    Reservoir,
    reservoir_of_gas,
    reservoir_of_solid,
)
from pyqmc_mpi.jobs.kinds.twist_average.spin import spin_over_twists
from pyqmc_mpi.jobs.sharing import Shares, Term, first_unit_cost
from pyqmc_mpi.jobs.sum_plan import SumPlan
from pyqmc_mpi.jobs.sums import Sum
from pyqmc_mpi.jobs.twists import distinct_twists
from pyqmc_mpi.results.combination import Combination
from pyqmc_mpi.results.entries import Entry
from pyqmc_mpi.results.finite_size import FiniteSize
from pyqmc_mpi.results.observable_entries import Entries
from pyqmc_mpi.results.report import Report, Row, Table
from pyqmc_mpi.results.spin_report import add_spin
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.results.twist_correction import TwistCorrection, fitted_slope
from pyqmc_mpi.runs.cluster import Layout
from pyqmc_mpi.runs.launch import Launch, SharedScf, Task
from pyqmc_mpi.runs.plane_waves import scf_of, solved_for
from pyqmc_mpi.runs.preparation import check_before_orbitals
from pyqmc_mpi.runs.stages.optimize import samples_for_energy
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.trial_file import trial_from_tree
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.trial import OptimisedJastrow


class Twist(Term):
    """Its coefficient is the share of all twists that it stands for.

    `place` is its index among the distinct twists, which need not run in that order.
    """

    twist: list[float]
    place: int = 0


class TwistPlan(SumPlan[Twist]):
    """The defaults are those of a job that began when each twist stood alone.

    is_shared  whether its runs share a Jastrow factor, and may share a plane-wave SCF
    electrons  those of the cell
    samples    for that factor, which follow from the job's target and not from one twist's
    reservoir  None for the canonical ensemble
    """

    is_shared: bool = False
    electrons: int | None = None
    samples: int | None = None
    reservoir: Reservoir | None = None


class TwistAverage(Sum[Twist]):
    COMPUTE = "energy"
    PLAN = TwistPlan
    equation = "the twist average"
    plan: TwistPlan

    @classmethod
    def takes(cls, settings: Input) -> bool:
        system = settings.system
        return super().takes(settings) and system is not None and not system.has_one_twist

    @classmethod
    def survey(cls, launch: Launch, task: Task, layout: Layout | None) -> Reservoir | None:
        settings = task.source.settings
        given = cls.system_in(settings)
        on_root = launch.world.on_root
        on_root(lambda: check_before_orbitals(settings, layout))
        solved = solved_for(launch, task)
        if not (isinstance(given.twists, TwistGrid) and given.twists.ensemble == "grand_canonical"):
            return None
        if path := settings.wavefunction.orbitals.file:
            return on_root(lambda: from_file.reservoir_of_file(path, given))
        if not (solved or given.electron_gas):
            message = "this needs plane waves, or bands from a file. Use `canonical`, or those."
            raise InputError(message, ("system", "twists", "ensemble"))
        whole = on_root(lambda: make_system(given))
        twists, weights = on_root(lambda: distinct_twists(given, whole))
        if solved:
            return reservoir_of_solid(launch, solved, given, twists, weights)
        return on_root(lambda: reservoir_of_gas(whole, twists))

    def whole_system(self) -> System:
        """A job that resumes takes a file's from its first run, as the file may be gone."""
        if (path := self.settings.wavefunction.orbitals.file) is None:
            return super().whole_system()
        if not (self.outcomes and self.plan.electrons):
            return from_file.system_in_file(path, self.system)
        down = self.plan.electrons // 2
        return replace(self.runs[0].system, up=self.plan.electrons - down, down=down)

    def find_terms(self, given: SystemInput, whole: System) -> list[Twist]:
        plan = self.plan
        plan.is_shared = True
        plan.electrons = whole.electrons
        plan.reservoir = self.task.survey
        if (target := plan.target_error) and "dmc" in plan.stages[-1]:
            plan.samples = samples_for_energy(whole, target, feels_noise=whole.has_nonlocal_ecp)
        path = self.settings.wavefunction.orbitals.file
        twists, weights = (
            from_file.twists_in_file(path, given) if path else distinct_twists(given, whole)
        )
        if not self.task.source.settings.stages:
            plan.stages = thinned(plan.stages, whole, len(twists))
        terms = [self._term(whole, k, twist, weights[k]) for k, twist in enumerate(twists)]
        if not (first := max(terms, key=lambda term: term.unit_cost)).unit_cost:
            message = "no twist has a level below the Fermi level. Use a finer grid."
            raise InputError(message, ("system", "twists"))
        first.is_given = True  # it has the most electrons, and so optimises the Jastrow factor
        return [first, *(term for term in terms if term is not first)]

    def _term(self, whole: System, place: int, twist: Floats, weight: float) -> Twist:
        reservoir = self.plan.reservoir
        up, down = reservoir.counts[place] if reservoir else (whole.up, whole.down)
        own = replace(whole, up=up, down=down)
        return Twist(
            name=f"twist_{place + 1}",
            coefficient=weight,
            twist=twist.tolist(),
            place=place,
            charge=own.net_charge,
            spin=up - down,
            unit_cost=first_unit_cost(own) if up else 0.0,
            exact_energy=None if up else own.nuclear_repulsion,
        )

    def input_of(self, term: Twist, shared: Input) -> Input:
        given = self.system_in(shared)
        keys = {"twists": [tuple(term.twist)]} | self._electrons_of(term, given)
        stages = [
            stage.model_copy(update={"samples": stage.samples or self.plan.samples})
            if isinstance(stage, OptimizeStage) and stage.method == "linear" and self.plan.samples
            else stage
            for stage in shared.stages or ()
        ]
        return shared.model_copy(update={"system": given.model_copy(update=keys), "stages": stages})

    def _electrons_of(self, term: Twist, given: SystemInput) -> dict[str, Any]:
        """The keys that state them. The gas keeps its cell, and so changes its density."""
        if self.plan.reservoir is None:
            return {}
        if (gas := given.electron_gas) is None:
            return {"charge": term.charge, "spin": term.spin}
        electrons = sum(self.plan.reservoir.counts[term.place])
        keys = {"electrons": electrons, "rs": gas.rs * (gas.electrons / electrons) ** (1 / 3)}
        return {"electron_gas": gas.model_copy(update=keys), "spin": term.spin}

    @cached_property
    def _scf(self) -> SharedScf:
        return scf_of(self.task) if self.plan.is_shared else SharedScf(None, self.folder)

    def _task(self, terms: Sequence[Twist], turn: int, shares: Shares | None) -> Task:
        return replace(super()._task(terms, turn, shares), scf=self._scf)

    def round(self) -> Iterator[Task]:
        optimised = None
        for task in super().round():
            if task.name == self.as_given.name or not self.plan.is_shared:
                yield task
                continue
            optimised = self._optimised() if optimised is None else optimised
            yield replace(task, optimised=optimised)

    def _optimised(self) -> dict[int, OptimisedJastrow]:
        """Those of the first run. A last stage gives the energies, so each run does its own."""
        first = self.outcomes.get(self.as_given.name)
        stages = enumerate(
            first.runs[0].tree["stages"][: len(self.plan.stages) - 1] if first else ()
        )
        trials = {k: trial_from_tree(stage["trial"]) for k, stage in stages if "trial" in stage}
        return {k: OptimisedJastrow(one.jastrow, one.jastrow_noise) for k, one in trials.items()}

    def is_whole(self, term: Twist) -> bool:
        return True

    def sums(self) -> dict[str, list[Twist]]:
        return {"the average": self.plan.terms}

    def combinations(self) -> dict[str, Combination]:
        ((name, plain),) = super().combinations().items()
        exact = plain.exact + self._mean(self._reservoir_terms())
        return {name: replace(plain, exact=exact, one_jastrow=self.plan.is_shared)}

    def _mean(self, values: Sequence[float]) -> float:
        """Of one for each term."""
        return float(np.dot([term.coefficient for term in self.plan.terms], values))

    def _reservoir_terms(self) -> list[float]:
        """-mu (N_twist - N), for each term."""
        if (reservoir := self.plan.reservoir) is None:
            return [0.0] * len(self.plan.terms)
        first = self.run_of(self.as_given.name)
        is_correlated = first.last.kind == "dmc" or bool(first.tree["trial"]["jastrow"])
        terms = reservoir.terms(is_correlated)
        return [float(terms[term.place]) for term in self.plan.terms]

    @property
    def answer(self) -> Entry | None:
        return next(iter(self.totals().values()), None)

    def finite_size(self, energy: Estimate) -> FiniteSize | None:
        """The twists' own corrections, averaged with the same weights.

        Their errors come mostly from the limit k -> 0, which all share, so they do not average out.
        """
        parts = [part for name in self.names() if (part := self.run_of(name).finite_size)]
        weights = [term.coefficient for term in self.running_terms]
        if len(parts) < len(weights):
            return None

        def mean(estimates: list[Estimate]) -> Estimate:
            pairs = list(zip(weights, estimates, strict=True))
            return Estimate(sum(w * x.value for w, x in pairs), sum(w * x.error for w, x in pairs))

        potential = mean([part.potential for part in parts])
        return FiniteSize(energy, potential, mean([part.kinetic for part in parts]))

    def twist_correction(self, energy: Estimate) -> TwistCorrection | None:
        terms = self.plan.terms
        if reservoir := self.plan.reservoir:
            excesses = [reservoir.excesses[term.place] for term in terms]
        elif (found := self._of_each_run("twist_excess")) is None:
            return None
        else:
            excesses = found
        pairs = zip(self._answers(terms), self._reservoir_terms(), strict=True)
        energies = [replace(one.energy, value=one.energy.value + term) for one, term in pairs]
        return TwistCorrection(energy, self._mean(excesses), fitted_slope(excesses, energies))

    def _of_each_run(self, key: str) -> list[float] | None:
        """None unless all have been stored with it."""
        outcomes = (self.outcomes.get(term.name) for term in self.plan.terms)
        values: list[Any] = [outcome and outcome.stored.get(key) for outcome in outcomes]
        return None if None in values else values

    @property
    def mean_field_energy(self) -> float | None:
        if self.plan.reservoir:
            return self.plan.reservoir.mean_field_energy
        energies = self._of_each_run("mean_field_energy")
        return self._mean(energies) if energies else None

    def per_electron(self, energy: Estimate) -> Estimate:
        electrons = self.plan.electrons or self.runs[0].system.electrons
        return Estimate(energy.value / electrons, energy.error / electrons)

    def grand_canonical(self) -> dict[str, float] | None:
        if (reservoir := self.plan.reservoir) is None or not self.is_finished:
            return None
        electrons = [sum(reservoir.counts[term.place]) for term in self.plan.terms]
        return {
            "mean_electrons": self._mean(electrons),
            "chemical_potential_term": self._mean(self._reservoir_terms()),
        }

    def observables(self) -> Entries:
        """Those of a magnet. The job must have finished."""
        weights = [term.coefficient for term in self.running_terms]
        return spin_over_twists(list(map(self.run_of, self.names())), weights)

    def answers(self) -> dict[str, Any]:
        answer = self.answer
        observables = answer and self.observables()
        return {
            "energy_per_electron": answer and self.per_electron(answer.energy),
            "mean_field_energy": self.mean_field_energy,
            "finite_size": answer and self.finite_size(answer.energy),
            "twist_correction": answer and self.twist_correction(answer.energy),
            "grand_canonical": self.grand_canonical(),
        } | ({"observables": observables} if observables else {})

    def entry_of(self, term: Twist) -> dict[str, Any]:
        entry = super().entry_of(term) | {"twist": term.twist}
        if isinstance(run := self.outcomes.get(term.name), Summary):
            system = run.system  # whose spin a magnet's SCF has found
            entry |= {"electrons": system.electrons, "spin": system.up - system.down}
        return entry

    def table_of_terms(self) -> Table:
        return [("Run", "Twist", "Weight", "Energy"), *map(self._row, self.plan.terms)]

    def _row(self, term: Twist) -> Row:
        twist = " ".join(f"{fraction:.4g}" for fraction in term.twist)
        answer = self.answer_of(term)
        energy = str(answer.energy) if answer else "unfinished"
        return term.name, twist, f"{term.coefficient:.4g}", energy

    def describe(self, report: Report) -> None:
        (total,) = self.totals().values()
        if ensemble := self.grand_canonical():
            electrons, term = ensemble.values()
            report.notes.append(
                f"Grand-canonical: the twists have {electrons:.6g} electrons in the mean, and the "
                f"energy holds {term:z.6f} hartree for the rest"
            )
        corrections = self.finite_size(total.energy), self.twist_correction(total.energy)
        report.notes += map(str, filter(None, corrections))
        add_spin(report, {"Over all twists": self.observables()})
        each = self.per_electron(total.energy)
        report.conclusion = (
            f"Energy, over all twists: {total.energy} hartree, or {each} per electron"
        )
