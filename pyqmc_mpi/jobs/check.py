"""`--check`: the plan of a run, and its time and memory on a given number of ranks."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from pyqmc_mpi.console import counted, roughly
from pyqmc_mpi.jobs.job import Cost
from pyqmc_mpi.jobs.opening import kind_for, open_job, read_for_folder, surveyed
from pyqmc_mpi.jobs.twists import with_default_twists
from pyqmc_mpi.parallel.node import memory_limit, peak_memory
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.cluster import Layout, Need, Timing, checkpoint_seconds
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.runs.log import Log, duration
from pyqmc_mpi.runs.memory import stage_needs
from pyqmc_mpi.runs.preparation import admitted_state
from pyqmc_mpi.runs.rehearsal import kernel_bytes, quiet_context, rehearse
from pyqmc_mpi.runs.resumption import resumed_state
from pyqmc_mpi.runs.stages import runners_of
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.runs.stopping import StopWatch
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.storage.checkpoint import peek_checkpoint

_BASE_BYTES = 250e6  # Python and its libraries
_START_SECONDS = 2.0  # to load them
_WORTH_PREPARING = 0.02  # of the wall time, for the set-up


def check(
    world: World,
    path: Path,
    folder: Path,
    fresh: bool,
    stream: TextIO,
    layout: Layout | None = None,
) -> None:
    """Forecast a run on `layout`, or else on the ranks of `world`. Collective. Writes no file."""
    own = Layout(world.size, world.node().ranks)
    log = Log(stream, (layout or own).ranks)
    watch = StopWatch(folder, None, math.inf, root=False)
    alone = Launch(world.alone(), watch, log, may_write=False)
    forecast = _Forecast(alone, layout or own, None if layout else own, log)

    def on_root() -> None:
        source = read_for_folder(path, folder, fresh)
        forecast.cost_of(Task(source, folder, fresh, unattended=source.settings.stages is None))

    world.on_root(on_root)


@dataclass(frozen=True)
class _Forecast:
    """For `layout`. The memory is checked if that is the layout `here`."""

    alone: Launch
    layout: Layout
    here: Layout | None
    log: Log

    def cost_of(self, task: Task) -> Cost:
        if task.heading:
            self.log.say(f"\n=== {task.heading}\n")
        with task.naming_errors():
            begun = compiler.clock()
            task = with_default_twists(self.alone, task, self.here)
            if kind_for(task.source.settings) is None:
                return self._of_run(task, begun)
            job = open_job(surveyed(self.alone, task, self.here), self.here)
            planning = compiler.clock() - begun
            cost = Cost(planning, planning) + job.forecast(self.cost_of)
        time = f"{duration(cost.wall_seconds)} on {counted(self.layout.ranks, 'rank')}"
        self.log.say(
            f"\nIn all:   about {roughly(cost.core_seconds / 3600)} core-hours, and {time}"
        )
        return cost

    def _of_run(self, task: Task, begun: float) -> Cost:
        if tree := None if task.fresh else peek_checkpoint(task.folder):
            state = resumed_state(task.source, tree, task.folder, self.here)
        else:
            state = admitted_state(self.alone, task, self.here)
        set_up = compiler.clock() - begun
        set_up_bytes = peak_memory()
        self.log.header(state)
        resumes = f", and goes on with the run in {task.folder}" if tree else ""
        self.log.say("\n".join([*task.source.notes, f"\nThe input is valid{resumes}."]))
        context = quiet_context(self.alone.world, state)
        cost = self._report_times(state, rehearse(context, state), set_up)
        self._report_memory(state, kernel_bytes(context), set_up_bytes)
        return cost

    def _report_times(self, state: RunState, timings: list[Timing], set_up: float) -> Cost:
        say = self.log.say
        ranks = self.layout.ranks
        alone = [timing.seconds(1) for timing in timings]
        shared = [timing.seconds(ranks) for timing in timings]
        core_seconds = _START_SECONDS + set_up + _with_checkpoints(state, sum(alone))
        wall = _START_SECONDS + set_up + _with_checkpoints(state, sum(shared))
        say(f"Set-up:   {duration(set_up)} on one core")
        for number, (one, many) in enumerate(zip(alone, shared, strict=True), start=1):
            on_ranks = f", and {duration(many)} on {ranks} ranks" if ranks > 1 else ""
            say(f"Stage {number}:  about {duration(one)} on one core{on_ranks}")
        core_hours = roughly(core_seconds / 3600)
        say(f"Cost:     about {core_hours} core-hours from the start, to a factor of 2")
        say(f"Warm-up:  {sum(one.warmup_seconds(ranks) for one in timings) / wall:.1%} of the time")
        efficiency = f", at an efficiency of {core_seconds / ranks / wall:.1%} (a model)"
        say(
            f"Time:     about {duration(wall)} on {counted(ranks, 'rank')}, compilation aside"
            + (efficiency if ranks > 1 else "")
        )
        if ranks > 1 and set_up > max(_WORTH_PREPARING * wall, 10 * _START_SECONDS):
            say("Note: most ranks wait during the set-up. A small job can do it, with --prepare.")
        return Cost(core_seconds, wall)

    def _report_memory(self, state: RunState, kernel: int, set_up: float) -> None:
        """With the bytes of a `kernel`, and the most that the `set_up` took."""
        layout = self.layout
        needs = [Need(_BASE_BYTES, max(set_up - _BASE_BYTES, 0.0))]
        stages = zip(runners_of(state.resolved), stage_needs(state, layout.ranks), strict=True)
        needs += [
            Need(_BASE_BYTES + s.KERNELS * kernel + need.each, need.root) for s, need in stages
        ]
        each = max(need.each for need in needs)
        root = max(need.each + need.root for need in needs)
        node = max(need.on_node(layout) for need in needs)
        ranks = counted(layout.per_node, "rank")
        self.log.say(
            f"Memory:   about {node / 1e9:.3g} GB on a node with {ranks}: "
            f"{roughly(each / 1e9)} GB on each rank, and up to {roughly(root / 1e9)} GB on rank 0"
        )
        if node > (limit := memory_limit()):
            self.log.say(
                f"Note: that is more than the {limit / 1e9:.3g} GB that a job here may use."
            )


def _with_checkpoints(state: RunState, seconds: float) -> float:
    """There is one at the start, at the end of each stage, and after each interval."""
    stages = runners_of(state.resolved)
    size = 8 * sum(s.walker_width(state.trial.system) * sum(s.populations) for s in stages)
    count = 1 + len(stages) + seconds / state.resolved.checkpoint_interval
    return seconds + count * checkpoint_seconds(size)
