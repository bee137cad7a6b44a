"""The twists that symmetry leaves distinct, and those of a metal whose input gives none."""

from dataclasses import replace
from itertools import product

import numpy as np

from pyqmc_mpi.input.schema import SystemInput, TwistGrid
from pyqmc_mpi.jobs.file_twists import with_twists_of_file
from pyqmc_mpi.meanfield.crystal.metals import sign_of_metal
from pyqmc_mpi.runs.cluster import Layout
from pyqmc_mpi.runs.folder import has_checkpoint
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.runs.matter import may_choose_twists
from pyqmc_mpi.runs.plane_waves import solved_for
from pyqmc_mpi.runs.preparation import check_before_orbitals
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.storage.job_file import job_file_in, load_plan
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.symmetry import distinct_points, rotations

_LENGTH = 32.0  # bohr: the twists lie as densely as the wave vectors of a cell of this size
_POINTS = 2, 6  # along each reciprocal vector


def with_default_twists(launch: Launch, task: Task, layout: Layout | None) -> Task:
    """A metal gets a grid, and a run that has begun keeps what it has. Collective."""
    settings = task.source.settings
    if path := settings.wavefunction.orbitals.file:
        return with_twists_of_file(launch.world, task, path)
    if not may_choose_twists(settings):
        return task
    given = settings.system
    assert given is not None
    on_root = launch.world.on_root
    if not task.fresh and on_root(lambda: has_checkpoint(task.folder) or job_file_in(task.folder)):
        twists = on_root(lambda: _stored_grid(task))
    else:
        on_root(lambda: check_before_orbitals(settings, layout))
        twists = on_root(lambda: _grid_for(given)) if _is_metal(launch, task, given) else None
    chosen = settings.model_copy(update={"system": given.resolved(twists=twists)})
    return replace(task, source=replace(task.source, settings=chosen))


def _stored_grid(task: Task) -> TwistGrid | None:
    path = job_file_in(task.folder)
    stored = path and (load_plan(path)["given"].get("system") or {}).get("twists")
    return TwistGrid.model_validate(stored) if isinstance(stored, dict) else None


def _is_metal(launch: Launch, task: Task, given: SystemInput) -> bool:
    if solved := solved_for(launch, task):
        return not solved.filling.has_gap
    return launch.world.on_root(lambda: bool(sign_of_metal(make_system(given))))


def _grid_for(given: SystemInput) -> TwistGrid:
    """The same twists, however the lattice is written.

    So it has as many points along each vector. Of the shifts by half steps it takes that with the
    most symmetry, and then that which keeps farthest from Gamma.
    """
    system = make_system(given)
    cell = system.cell
    points = int(np.clip(2 * np.ceil(_LENGTH / np.cbrt(cell.volume) / 2), *_POINTS))
    shifts = [(x, y, z) for x, y, z in product((0.5, 0.0), repeat=3) if x + y + z]

    def rank(grid: TwistGrid) -> tuple[int, float]:
        vectors = 2 * np.pi * np.linalg.solve(cell.lattice, grid.points.T).T
        nearest = np.linalg.norm(Cell(cell.reciprocal).minimum_image(vectors), axis=1).min()
        return len(distinct_twists(given.resolved(twists=grid), system)[0]), -round(nearest, 6)

    return min((TwistGrid(grid=[points] * 3, shift=shift) for shift in shifts), key=rank)


def distinct_twists(given: SystemInput, system: System) -> tuple[Floats, Floats]:
    """(any, 3) under the crystal's rotations and the reversal of time, and the weight of each."""
    twists = given.all_twists
    moments = np.resize(given.moments, len(system.atoms)) if given.moments else None
    lattice = system.cell.lattice
    on_fractions = np.linalg.inv(lattice).T @ np.array(rotations(system, moments)) @ lattice.T
    distinct, counts = distinct_points(twists, on_fractions)
    return distinct, counts / len(twists)
