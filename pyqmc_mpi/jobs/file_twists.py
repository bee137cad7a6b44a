"""The twists of a solid whose bands come from a file. Only rank 0 may load the readers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, SystemInput
from pyqmc_mpi.input.schema.cell import Twists
from pyqmc_mpi.input.system_rules import SOLID_RULES
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.folder import has_checkpoint
from pyqmc_mpi.runs.launch import Task
from pyqmc_mpi.storage.job_file import job_file_in, load_plan


def with_twists_of_file(world: World, task: Task, path: Path) -> Task:
    """If there are several, the input gets all that its runs must share. Collective."""
    settings = task.source.settings
    given = settings.system or SystemInput()
    if not given.twists and settings.compute == "energy":
        given = given.resolved(twists=world.on_root(lambda: _default_twists(task, given, path)))
    if given.has_one_twist:
        return task
    given = given.resolved(supercell=given.supercell or np.eye(3, dtype=int).tolist())
    chosen = SOLID_RULES.with_implied_keys(settings.model_copy(update={"system": given}))
    return replace(task, source=replace(task.source, settings=chosen))


def _default_twists(task: Task, given: SystemInput, path: Path) -> Twists:
    """A job that has begun keeps its own, and so needs the file no more."""
    if not task.fresh and (job := job_file_in(task.folder)):
        stored = (load_plan(job)["given"].get("system") or {}).get("twists")
        return SystemInput.model_validate({"twists": stored}).twists
    if not task.fresh and has_checkpoint(task.folder):
        return None
    return _in_file(task.source.settings, given, path)


def _in_file(settings: Input, given: SystemInput, path: Path) -> Twists:
    """None unless there are several."""
    if settings.stages and not given.supercell:
        return None  # the supercell is then chosen to have one
    from pyqmc_mpi.setup.importing.any_file import crystal_in
    from pyqmc_mpi.setup.importing.twists import as_input

    with crystal_in(path, given) as file:
        if file is None:
            return None
        if len(file.default_twists) > 1:
            return as_input(file.default_twists)
        if not (settings.stages or file.default_twists.any()) and file.is_metal:
            raise InputError(
                f"this solid is a metal, and {path.name} has only the twist Gamma of its "
                f"{file.at_gamma.cells}-cell supercell, where the energy is far from the mean over "
                "the Fermi surface. To average, state a `supercell` that is smaller than the "
                "file's mesh of k-points. To run at Gamma even so, state both `supercell` and "
                "`twists: [0, 0, 0]`.",
                ("system", "twists"),
            )
    return None
