"""How much memory the walkers take, and whether the machine has it."""

import math
import os

from pyqmc_mpi.dmc.driver import default_interval
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import STAGE_NAMES, DmcStage, Input, OptimizeStage, Stage
from pyqmc_mpi.sampling.walkers import POSITIONS
from pyqmc_mpi.system import System
from pyqmc_mpi.workflow.plan import series_of

BASE_BYTES = 250e6  # Python and its libraries
_COPIES = 3  # while branching, and while writing a checkpoint
_SHARED_BYTES = 100  # per walker of all ranks, while a stage draws its population
_SNAPSHOTS = 18  # at least as many past positions as a walker carries for forward walking


def stage_bytes(settings: Input, stage: Stage, system: System, ranks: int) -> float:
    """The bytes that the walkers of a stage take on each rank."""
    width = POSITIONS + 3 * system.electrons
    if isinstance(stage, OptimizeStage):
        return stage.walkers * (8 * _COPIES * (width + 1000) / ranks + _SHARED_BYTES)
    if isinstance(stage, DmcStage) and settings.observables and settings.observables.forward_time:
        width += 3 * system.electrons * _SNAPSHOTS
    if isinstance(stage, DmcStage) and stage.branching == "none":
        timestep = min(step for _, step in series_of(stage) if step)
        width += math.ceil(stage.window / timestep / default_interval(system.electrons, timestep))
    populations = [walkers for walkers, _ in series_of(stage)]
    return 8 * _COPIES * width * sum(populations) / ranks + _SHARED_BYTES * max(populations)


def check_memory(settings: Input, stages: list[Stage], system: System, ranks: int) -> None:
    """Refuse a stage if one rank's walkers alone exceed the memory of the node."""
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for index, stage in enumerate(stages):
        if (needed := stage_bytes(settings, stage, system, ranks)) > available:
            raise InputError(
                f"these walkers need {needed / 1e9:.0f} GB on each rank, and the machine has "
                f"{available / 1e9:.0f} GB. Use fewer walkers, or more nodes.",
                ("stages", index, STAGE_NAMES[type(stage)], "walkers"),
            )
