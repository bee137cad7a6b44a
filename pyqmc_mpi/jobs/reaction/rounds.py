"""Runs the species of a reaction in turn, until their difference has its target error."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pyqmc_mpi.input import Source
from pyqmc_mpi.jobs.reaction import planning
from pyqmc_mpi.jobs.reaction.balance import Prebuilt
from pyqmc_mpi.jobs.reaction.between_states import (
    finished_below,
    pending_transitions,
    transition_to,
)
from pyqmc_mpi.jobs.reaction.review import begin_next_round
from pyqmc_mpi.jobs.reaction.sharing import species_target
from pyqmc_mpi.jobs.reaction.species import naming
from pyqmc_mpi.parallel.node import borrowed_cores
from pyqmc_mpi.results.difference_job import reaction_text, summarise_reaction
from pyqmc_mpi.runs import folder as output
from pyqmc_mpi.runs.job import (
    Job,
    StopRequestedError,
    carry_out,
    checked_new_state,
    run_energy,
    store_new_state,
)
from pyqmc_mpi.runs.resumption import resumed_state
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from pyqmc_mpi.storage.reaction_file import SPECIES_FOLDER, Reaction, Species, load_reaction


def species_heading(reaction: Reaction, species: Species) -> str:
    place = f"run {reaction.runs.index(species) + 1} of {len(reaction.runs)}"
    return f"\n=== {species.name}: {place} for {reaction.equation}\n"


def first_sources(source: Source, reaction: Reaction) -> Iterator[tuple[Species, Source]]:
    """The input of each species, with the target that it has before any has run."""
    for turn, species in enumerate(reaction.runs):
        target = species_target(reaction, turn, [])
        yield species, planning.species_source(source, reaction, species, target)


def open_reaction(source: Source, folder: Path, fresh: bool) -> Reaction | None:
    """The stored reaction, if the input can resume it and all its runs. None if there is none."""
    if fresh or (stored := load_reaction(folder)) is None:
        return None
    reaction = planning.resumed_reaction(source, stored, folder)
    if reaction.turn < len(reaction.runs):
        planning.adopt_added_timesteps(reaction, reaction.runs[reaction.turn], folder)
    if reaction.stages != stored.stages:
        _check_runs_can_resume(source, reaction, folder)
    return reaction


def _check_runs_can_resume(source: Source, reaction: Reaction, folder: Path) -> None:
    for species in reaction.runs:
        planning.adopt_added_timesteps(reaction, species, folder)
    for species, own in first_sources(source, reaction):
        with naming(species, source):
            if tree := peek_checkpoint(species.folder(folder)):
                resumed_state(own, tree, species.folder(folder))


def run_reaction(job: Job, source: Source, folder: Path, fresh: bool) -> None:
    """Start or resume the reaction in `folder`. Collective."""
    world = job.world
    reaction = world.on_root(lambda: open_reaction(source, folder, fresh))
    states: list[RunState] = []
    if reaction is None:
        if not fresh:
            world.on_root(lambda: output.refuse_other_outputs(folder))
        reaction, states = _new_reaction(job, source, folder)
    with output.claimed(world, folder):
        if fresh and (previous := world.on_root(lambda: output.start_afresh(folder))):
            job.log.say(f"The earlier run's files are now in {previous}.")
        # Another job may have gone on with the folder before this one had the lock.
        if stored := world.on_root(lambda: open_reaction(source, folder, fresh=False)):
            reaction = stored
            states = []
        else:
            world.on_root(lambda: output.refuse_obstacles(folder, SPECIES_FOLDER))
        _Rounds(job, source, folder, reaction).run(states)


def _new_reaction(job: Job, source: Source, folder: Path) -> tuple[Reaction, list[RunState]]:
    """All SCFs come first, so that a species that cannot run costs no QMC and leaves no trace."""
    node = job.world.node()
    prebuilt: Prebuilt = {}  # on rank 0 only

    def plan() -> Reaction:
        with borrowed_cores(node) as threads:
            reaction, built = planning.new_reaction(source, folder, threads)
        prebuilt.update(built)
        return reaction

    reaction = job.world.on_root(plan)
    states = []
    for species, own in first_sources(source, reaction):
        with naming(species, source):
            built = prebuilt.pop(species.name, None)
            states.append(checked_new_state(job, own, species.folder(folder), built))
    return reaction, states


@dataclass
class _Rounds:
    """`reaction` is the same on all ranks, and is stored after each species."""

    job: Job
    source: Source
    folder: Path
    reaction: Reaction

    def run(self, new_states: list[RunState]) -> None:
        """`new_states` are those of all runs, or none."""
        finished_before = self.reaction.status == "finished"
        self._publish("running")
        for species, state in zip(self.reaction.runs, new_states, strict=False):
            store_new_state(self.job, state, species.folder(self.folder))
        work = partial(self._prepare, finished_before) if self.job.prepare else self._run_rounds
        carry_out(self.job, work, self._publish)

    def _prepare(self, finished_before: bool) -> str:
        for species, own in first_sources(self.source, self.reaction):
            self._run_species(species, own)
        is_done = finished_before and self.reaction.turn == len(self.reaction.runs)
        return "finished" if is_done else "stopped"

    def _run_rounds(self) -> str:
        world = self.job.world
        while True:
            while self.reaction.turn < len(self.reaction.runs):
                species = self.reaction.runs[self.reaction.turn]
                if self._run_species(species, world.on_root(self._next_source)) != "finished":
                    return "stopped"
                self.reaction = world.on_root(self._after_turn)
                self._publish("running")
            self.reaction, reason = world.on_root(self._after_round)
            if not reason:
                return self._measure_transitions()
            self.job.log.say(f"\n{reason}")
            self._publish("running")

    def _measure_transitions(self) -> str:
        try:
            for species in pending_transitions(self.reaction):
                self.job.log.say(f"\nVMC of the transition to {species.name}")
                species.transition = transition_to(self.job, self.reaction, species, self.folder)
                self._publish("running")
        except StopRequestedError:
            return "stopped"
        return "finished"

    def _run_species(self, species: Species, own: Source) -> str:
        self.job.log.say(species_heading(self.reaction, species))
        unattended = self.source.settings.stages is None
        lower = self.job.world.on_root(lambda: finished_below(self.reaction, species, self.folder))
        with naming(species, self.source):
            return run_energy(self.job, own, species.folder(self.folder), False, unattended, lower)

    def _next_source(self) -> Source:
        reaction = self.reaction
        summary = summarise_reaction(reaction, self.folder)
        energies = map(summary.energy_of, reaction.runs[: reaction.turn])
        errors = [energy.error if energy else 0.0 for energy in energies]
        target = species_target(reaction, reaction.turn, errors)
        return planning.species_source(self.source, reaction, reaction.runs[reaction.turn], target)

    def _after_turn(self) -> Reaction:
        reaction = self.reaction
        planning.adopt_added_timesteps(reaction, reaction.runs[reaction.turn], self.folder)
        reaction.turn += 1
        return reaction

    def _after_round(self) -> tuple[Reaction, str]:
        summary = summarise_reaction(self.reaction, self.folder)
        reason = begin_next_round(summary, unattended=self.source.settings.stages is None)
        return summary.reaction, reason

    def _publish(self, status: str) -> str:
        """Write the job's own files. Gives its summary as text."""
        self.reaction.status = status

        def write() -> str:
            summary = summarise_reaction(self.reaction, self.folder)
            resolved = planning.resolved_yaml(self.source.settings, self.reaction)
            output.write_reaction(self.folder, summary, resolved)
            return reaction_text(summary)

        return self.job.world.on_root(write)
