"""Whether a task's orbitals are plane waves, and those orbitals.

The solver takes a while to load, so it is imported only for a solid.
"""

from typing import TYPE_CHECKING

from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.runs.launch import Launch, SharedScf, Task
from pyqmc_mpi.setup import TrialDeterminants

if TYPE_CHECKING:
    from pyqmc_mpi.meanfield.plane_waves.bands import SolvedCrystal
    from pyqmc_mpi.meanfield.plane_waves.problem import Problem


def scf_of(task: Task) -> SharedScf:
    """That of its job, or else its own."""
    return task.scf or SharedScf(_problem_of(task.source.settings), task.folder)


def _problem_of(settings: Input) -> "Problem | None":
    given = settings.system
    if settings.has_stored_orbitals or given is None or given.kind != "solid":
        return None
    from pyqmc_mpi.setup.plane_waves import problem_of

    return problem_of(given, settings.wavefunction.orbitals)


def solved_for(launch: Launch, task: Task) -> "SolvedCrystal | None":
    """None unless it has plane waves. Collective."""
    scf = launch.world.on_root(lambda: scf_of(task))
    if scf.problem is None:
        return None
    from pyqmc_mpi.runs.scf import solved_crystal

    return solved_crystal(launch, scf.problem, scf.folder)


def plane_wave_determinants(launch: Launch, task: Task) -> TrialDeterminants | None:
    """Likewise."""
    if (solved := solved_for(launch, task)) is None:
        return None
    from pyqmc_mpi.runs.scf import check_memory_of_bands
    from pyqmc_mpi.setup.plane_waves import determinants_at_twist

    settings = task.source.settings
    assert settings.system is not None
    check_memory_of_bands(launch.world, solved, settings.system.copies)
    orbitals = settings.wavefunction.orbitals
    return determinants_at_twist(launch.world, solved, settings.system, orbitals, launch.pause)
