"""One launch of the program on an input."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

from pyqmc_mpi.jobs.driver import carry_out
from pyqmc_mpi.jobs.opening import read_for_folder
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.folder import was_started_afresh_by_this_job
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.stopping import StopWatch


def launch_input(
    world: World,
    given: Path | Mapping[str, Any],
    folder: Path,
    fresh: bool,
    walltime: float | None,
    stream: TextIO | None,
    prepare: bool = False,
) -> bool:
    """Start or resume the work in `folder`, and give whether it got to its end. Collective.

    To `prepare` is to store the wave functions and compile the kernels, and to take no step.
    """
    source = world.on_root(lambda: read_for_folder(given, folder, fresh))
    settings = source.settings
    log = Log(stream if world.is_root else None, world.size)
    limit = walltime or settings.walltime
    with StopWatch(folder, limit, settings.checkpoint_interval, world.is_root) as watch:
        fresh = fresh and not world.on_root(lambda: was_started_afresh_by_this_job(folder))
        task = Task(source, folder, fresh, unattended=settings.stages is None)
        return carry_out(Launch(world, watch, log, prepare), task)
