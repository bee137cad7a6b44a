"""What passes between the runs of an excitation: lower states, and the transitions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.runs.job import Job, StopRequestedError
from pyqmc_mpi.runs.preparation import seed_of_part
from pyqmc_mpi.runs.stopping import StopWatch
from pyqmc_mpi.runs.transitions import measure_transition
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from pyqmc_mpi.storage.reaction_file import Reaction, Species
from pyqmc_mpi.storage.trial_file import WAVEFUNCTION_NAME, read_trial
from pyqmc_mpi.system import Integers
from pyqmc_mpi.wavefunction.trial import Trial

_WALKERS = 512  # and steps, where there is no VMC stage to go by
_STEPS = 2000
_STEPS_PER_SAMPLE = 8  # of that stage, so that a transition costs about as much
_SAMPLES = 64, 4096


@dataclass(frozen=True)
class _StopMonitor:
    """A transition is short, and one that is stopped begins again."""

    watch: StopWatch

    def requests(self) -> list[int]:
        return self.watch.requests()

    def handle_requests(self, requests: Integers) -> None:
        if requests[0]:
            raise StopRequestedError


def finished_below(reaction: Reaction, species: Species, folder: Path) -> dict[int, Trial]:
    """By root: the trial functions of the job's finished states below this one in its symmetry."""
    below = {
        other.root: other.folder(folder)
        for other in reaction.runs
        if (other.spin, other.irrep) == (species.spin, species.irrep)
        and other.root
        and other.root < (species.root or 1)
    }
    return {
        root: read_trial(path / WAVEFUNCTION_NAME)
        for root, path in below.items()
        if (peek_checkpoint(path) or {}).get("status") == "finished"
    }


def pending_transitions(reaction: Reaction) -> list[Species]:
    """The states of the ground state's spin, unless measured since the last change of them."""
    return [
        one
        for one in reaction.runs
        if one.name in reaction.states
        and one.spin == reaction.as_given.spin
        and (one.transition or {}).get("stages") != _stages_that_count(reaction)
    ]


def _stages_that_count(reaction: Reaction) -> list[dict[str, Any]]:
    return [stage for stage in reaction.stages if "dmc" not in stage]


def transition_to(job: Job, reaction: Reaction, species: Species, folder: Path) -> dict[str, Any]:
    """Collective."""
    world = job.world
    paths = [one.folder(folder) / WAVEFUNCTION_NAME for one in (reaction.as_given, species)]
    ground, excited = world.on_root(lambda: [read_trial(path) for path in paths])
    walkers, samples = world.on_root(lambda: _effort(species.folder(folder)))
    seed = seed_of_part(reaction.seed, f"transition {species.name}")
    context = Context(world, _StopMonitor(job.watch), ground, seed)
    found = measure_transition(context, excited, walkers, samples)
    return world.on_root(lambda: found | {"stages": _stages_that_count(reaction)})


def _effort(folder: Path) -> tuple[int, int]:
    """The walkers and samples, after the last VMC stage of the run in `folder`."""
    stages = (peek_checkpoint(folder) or {}).get("stages", [])
    records = [Record.from_tree(stage["series"][0]) for stage in stages if stage["kind"] == "vmc"]
    walkers, steps = (records[-1].walkers, records[-1].goal) if records else (_WALKERS, _STEPS)
    return walkers, int(np.clip(steps // _STEPS_PER_SAMPLE, *_SAMPLES))
