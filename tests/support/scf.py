"""The plane-wave SCF by itself."""

from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from pyqmc_mpi.input import read_input
from pyqmc_mpi.meanfield.plane_waves.mesh import METAL, Mesh
from pyqmc_mpi.runs.scf import solved_crystal
from pyqmc_mpi.setup.plane_waves import problem_of
from support.cases import quiet_launch
from support.periodic import solid


def problem_for(system, **orbitals):
    settings = read_input(solid(system, orbitals=orbitals)).settings
    return problem_of(settings.system, settings.wavefunction.orbitals)


def solve(problem):
    with TemporaryDirectory() as folder:
        return solved_crystal(quiet_launch(), problem, Path(folder))


def solve_on_one_mesh(problem, length, width, accuracy=METAL.accuracy):
    """The first mesh is then a metal's, which is the last."""
    mesh = Mesh(length, width, accuracy)
    with patch.multiple("pyqmc_mpi.meanfield.plane_waves.scf", COARSE=mesh, METAL=mesh):
        return solve(problem)


def energy_per_atom(solved):
    return solved.solution.energy / len(solved.kohn_sham.problem.atoms)
