"""Derives every reported figure from a run's stored state, so a run can be analysed again."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.observables.observable import Observable
from pyqmc_mpi.results import lower_states
from pyqmc_mpi.results.entries import Entry, Measurement
from pyqmc_mpi.results.finite_size import FiniteSize, finite_size_of
from pyqmc_mpi.results.force_entries import add_forces, wants_forces
from pyqmc_mpi.results.missed_target import missed_by_energy, missed_by_forces
from pyqmc_mpi.results.observable_entries import Entries, final_entries, observable_entries
from pyqmc_mpi.results.outcome import Outcome
from pyqmc_mpi.results.results_json import load_results
from pyqmc_mpi.results.series_entry import SeriesEntry
from pyqmc_mpi.results.stage_summary import StageSummary, summarise_stage
from pyqmc_mpi.results.twist_correction import TwistCorrection
from pyqmc_mpi.results.variational import violation
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import Tree, peek_with_notes
from pyqmc_mpi.storage.trial_file import latest_trial, system_from_tree
from pyqmc_mpi.system.supercell import GivenCell
from pyqmc_mpi.wavefunction.trial import Trial


class Summary(Outcome):
    """The results of one run, from the `tree` of its checkpoint.

    discard     the share of the measured steps to leave out; by default, it is detected
    stages      those that have measured anything
    vmc         the latest VMC series since the last optimisation
    violations  warnings of energies out of variational order, since the last optimisation
    """

    def __init__(self, tree: Tree, discard: float | None = None, folder: Path = Path()) -> None:
        self.tree = tree
        self.discard = discard
        self.folder = folder
        self.system = system_from_tree(tree["trial"]["system"])
        self.stages: list[StageSummary] = []
        self.vmc: SeriesEntry | None = None
        self.violations: list[str] = []
        for index, stored in enumerate(tree["stages"]):
            (keys,) = tree["resolved"]["stages"][index].values()
            if stage := summarise_stage(index, stored, keys, self.system, discard):
                self._add(stage)
        self._check_order()
        self.violations += lower_states.collapses(tree)

    @property
    def stored(self) -> dict[str, Any]:
        return self.tree | {key: self.tree["resolved"][key] for key in ("title", "seed")}

    @property
    def runs(self) -> list["Summary"]:
        return [self]

    @cached_property
    def trial(self) -> Trial:
        return latest_trial(self.tree)

    @cached_property
    def given_cell(self) -> GivenCell:
        bloch = self.tree["trial"]["expansion"].get("bloch")
        return GivenCell(self.system, np.array(bloch["lattice"]) if bloch else None)

    @property
    def last(self) -> StageSummary:
        return self.stages[-1]

    @property
    def entries(self) -> list[Measurement]:
        """The `stages` of results.json."""
        return [entry for stage in self.stages for entry in stage.entries]

    @property
    def series(self) -> dict[int, SeriesEntry]:
        """By their indices in `entries`."""
        return {k: one for k, one in enumerate(self.entries) if isinstance(one, SeriesEntry)}

    @property
    def answer(self) -> Entry | None:
        return self.last.answer if self.status == "finished" else None

    @property
    def core_seconds(self) -> float:
        return sum(entry.core_seconds for entry in self.entries)

    @property
    def final_forces(self) -> Forces | None:
        """Those that go with the `answer`."""
        return self.answer.forces[-1] if self.answer and self.answer.forces else None

    @cached_property
    def finite_size(self) -> FiniteSize | None:
        if self.answer is None or not self.last.series:
            return None
        return finite_size_of(self.tree, self.last.series[-1], self.answer.energy)

    @property
    def twist_correction(self) -> TwistCorrection | None:
        excess = self.tree.get("twist_excess")
        return TwistCorrection(self.answer.energy, excess) if self.answer and excess else None

    @cached_property
    def observables(self) -> Entries:
        """The one value of each that goes with the `answer`."""
        if self.answer is None or not self.last.series:
            return {}
        series = [entry.averages for entry in self.last.series]
        return final_entries(series, self._wanted(self.last), self._vmc_averages)

    @property
    def warnings(self) -> list[str]:
        """Those of the run as a whole, of its last stage, and of its wave function."""
        return list(dict.fromkeys(self.warnings_of(self.stages[-1:]) + self.violations))

    def warnings_of(self, stages: list[StageSummary]) -> list[str]:
        """With those of the run as a whole."""
        parts = [part for stage in stages for part in stage.parts]
        labelled = [f"{part.label}: {warning}" for part in parts for warning in part.warnings]
        of_state = lower_states.collapses(self.tree) + lower_states.changes_of_order(self.tree)
        return [*self.tree["warnings"], *of_state, *labelled]

    def per_electron(self, energy: Estimate) -> Estimate:
        return Estimate(energy.value / self.system.electrons, energy.error / self.system.electrons)

    @property
    def bulk_fields(self) -> dict[str, Any]:
        """The keys of results.json that only a cell has."""
        if not self.system.boundary.is_periodic:
            return {}
        each = self.answer and self.per_electron(self.answer.energy)
        corrections = {"finite_size": self.finite_size, "twist_correction": self.twist_correction}
        return {"energy_per_electron": each} | corrections

    def fields(self) -> dict[str, Any]:
        tree = self.tree
        system = self.system
        stages = self.stages
        fields = {
            "stages": [{"stage": s.index} | entry.entry() for s in stages for entry in s.entries],
            "extrapolations": [{"stage": s.index} | s.fit.entry() for s in stages if s.fit],
            "system": {"formula": system.formula, "up": system.up, "down": system.down},
            "state": tree["state"],
            "determinant_energy": tree["determinant_energy"],
            "mean_field_energy": tree.get("mean_field_energy"),
        }
        fields["system"] |= system.boundary.entry()
        fields |= self.bulk_fields
        if "bloch" in tree["trial"]["expansion"] and (bloch := self.trial.expansion.bloch):
            fields["splines"] = bloch.entry()
        if self.observables:
            fields["observables"] = self.observables
        if "lower" in tree["trial"]:
            fields["overlaps"] = lower_states.overlap_entries(tree)
        if wants_forces(tree):
            forces = self.final_forces
            fields["forces"] = forces and forces.entry() | {"covariance": forces.covariance}
        return fields

    @property
    def _vmc_averages(self) -> Averages | None:
        return self.vmc.averages if self.vmc else None

    def _wanted(self, stage: StageSummary) -> dict[str, Observable]:
        settings = self.tree["resolved"]["observables"]
        return build_observables(self.given_cell, settings, stage.kind == "vmc")

    def _add(self, stage: StageSummary) -> None:
        self.stages.append(stage)
        for entry in stage.series if (wanted := self._wanted(stage)) else ():
            entry.observables, doubts = observable_entries(
                entry.averages, wanted, self._vmc_averages
            )
            entry.warnings += doubts
        if wants_forces(self.tree):
            add_forces(
                stage, self.vmc.forces[-1] if self.vmc and self.vmc.forces else None, self.tree
            )
        if stage.series and self.status == "finished" and self.discard is None:
            stage.answer.warnings += self._missed_target(stage)
        if stage.kind != "dmc":
            self.vmc = stage.series[0] if stage.series else None

    def _missed_target(self, stage: StageSummary) -> list[str]:
        resolved = self.tree["resolved"]
        target = resolved["stages"][stage.index][stage.kind]["target_error"]
        if target is None:
            return []
        if resolved.get("compute") == "forces" and stage.index == len(resolved["stages"]) - 1:
            return missed_by_forces(stage.answer.forces[-1], target)
        return missed_by_energy(stage.answer, stage.records, target)

    def _check_order(self) -> None:
        """Warn of each energy well above one that should bound it, or too far below VMC's."""
        determinant = _determinant_energy(self.tree)
        vmc: Measurement | None = None
        for entry in self.entries:
            if entry.kind == "optimize":
                self.violations = []
            bound = vmc.energy if vmc else None
            if warning := violation(entry, determinant, bound, self.system.electrons):
                entry.warnings.append(warning)
                self.violations.append(f"{entry.label}: {warning}")
            if entry.kind != "dmc":
                vmc = entry
            elif vmc and "lower" in self.tree["trial"]:
                entry.warnings += lower_states.pocket_warnings(vmc, entry)


def _determinant_energy(tree: Tree) -> Estimate | None:
    if tree["determinant_energy"] is not None:
        return Estimate(tree["determinant_energy"], 0.0)
    sampled = tree["sampled_determinant_energy"]
    return sampled and Estimate(**sampled)


def read_summary(folder: Path, discard: float | None = None) -> Summary | None:
    """From the newest intact checkpoint, if there is one. Nothing is written or locked."""
    tree, notes = peek_with_notes(folder)
    if tree is None:
        return None
    # A run that fails leaves its last good checkpoint, and says why only in results.json.
    with suppress(InputError):
        if tree["status"] != "finished" and (found := load_results(folder))["status"] == "failed":
            tree |= {"status": "failed", "warnings": found["warnings"][: len(tree["warnings"]) + 1]}
    return Summary(tree | {"warnings": [*tree["warnings"], *notes]}, discard, folder)
