"""One launch of the program on an input: a single run, or a job of several."""

from pathlib import Path
from typing import Any, TextIO

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import Source
from pyqmc_mpi.jobs.geometry.search import run_search
from pyqmc_mpi.jobs.reaction.planning import has_species
from pyqmc_mpi.jobs.reaction.rounds import run_reaction
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.results.results_json import load_results
from pyqmc_mpi.runs.folder import was_started_afresh_by_this_job
from pyqmc_mpi.runs.job import Job, run_energy
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.stopping import StopWatch


def run_job(
    world: World,
    source: Source,
    folder: Path,
    fresh: bool,
    walltime: float | None,
    stream: TextIO | None,
    prepare: bool = False,
) -> dict[str, Any]:
    """Start or resume the work in `folder`, and return its results on all ranks. Collective.

    To `prepare` is to store the wave functions and compile the kernels, and to take no step.
    """
    settings = source.settings
    log = Log(stream if world.is_root else None, world.size)
    limit = walltime or settings.walltime
    with StopWatch(folder, limit, settings.checkpoint_interval, world.is_root) as watch:
        job = Job(world, watch, log, prepare)
        fresh = fresh and not world.on_root(lambda: was_started_afresh_by_this_job(folder))
        try:
            if has_species(settings):
                run_reaction(job, source, folder, fresh)
            elif settings.compute == "geometry":
                run_search(job, source, folder, fresh)
            else:
                run_energy(job, source, folder, fresh, unattended=settings.stages is None)
        except InputError as error:
            raise source.locate(error) from None
        return world.on_root(lambda: load_results(folder))
