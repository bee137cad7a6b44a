"""The plane-wave SCF by itself."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from pyqmc_mpi.input import read_input
from pyqmc_mpi.meanfield.plane_waves.mesh import MESHES
from pyqmc_mpi.runs.scf import solved_crystal
from pyqmc_mpi.setup.plane_waves import problem_of
from support.cases import quiet_launch
from support.periodic import solid


def problem_for(system, **orbitals):
    settings = read_input(solid(system, orbitals=orbitals)).settings
    return problem_of(settings.system, settings.wavefunction.orbitals)


def solve(problem, finer=1.0):
    """`finer` multiplies the lengths of the dense meshes, and narrows the smearing as much."""
    dense = {
        name: replace(mesh, length=finer * mesh.length, width=mesh.width / max(finer, 1))
        for name, mesh in MESHES.items()
        if name != "coarse"
    }
    with TemporaryDirectory() as folder, patch.dict(MESHES, dense):
        return solved_crystal(quiet_launch(), problem, Path(folder))


def energy_per_atom(solved):
    return solved.solution.energy / len(solved.kohn_sham.problem.atoms)
