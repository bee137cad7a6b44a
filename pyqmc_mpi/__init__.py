"""Variational and diffusion quantum Monte Carlo for molecules, over MPI.

The public interface is what `__all__` names here, in `statistics` and in `ase`; see docs/api.md.
Importing the package starts nothing: MPI and the kernels are loaded by `run`.
"""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TextIO

from pyqmc_mpi.console import user_path
from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.version import __version__

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

__all__ = ["InputError", "RunError", "__version__", "load_results", "run"]


def run(
    source: str | PathLike[str] | Mapping[str, Any],
    output: str | PathLike[str],
    *,
    comm: Intracomm | None = None,
    fresh: bool = False,
    walltime: float | str | None = None,
    log: TextIO | None = None,
) -> dict[str, Any]:
    """Run or resume an input, given as a file or a mapping, in the folder `output`.

    Collective over `comm`, by default all ranks; each gets the content of results.json. `walltime`
    counts from the start of the process, in seconds or as in "12:00:00", and `log` is where rank 0
    writes the log.
    """
    from pyqmc_mpi.parallel.launch import require_mpi

    require_mpi()
    from pyqmc_mpi.input import parse_duration
    from pyqmc_mpi.jobs.driver import launch_input
    from pyqmc_mpi.parallel.world import World
    from pyqmc_mpi.runs.launch import StopRequestedError

    world = World(comm)
    if not isinstance(walltime, int | float | None):
        walltime = parse_duration(walltime)
    given = source if isinstance(source, Mapping) else user_path(source)
    folder = user_path(output)
    try:
        launch_input(world, given, folder, fresh, walltime, log)
    except StopRequestedError:
        return {"status": "stopped", "energy": None, "warnings": []}
    return world.on_root(lambda: load_results(folder))


def load_results(folder: str | PathLike[str]) -> dict[str, Any]:
    """The content of a run's results.json. Needs no MPI."""
    from pyqmc_mpi.results import results_json

    return results_json.load_results(user_path(folder))
