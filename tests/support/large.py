"""Trial functions that are just large enough for single precision, and need no SCF."""

import functools
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from pyscf import gto, scf

from pyqmc_mpi.hamiltonian.localization import Localization
from pyqmc_mpi.input.schema import OrbitalsInput, WavefunctionInput
from pyqmc_mpi.runs.starting_function import starting_function
from pyqmc_mpi.sampling.walkers import build_tile
from pyqmc_mpi.setup.splines import splined
from pyqmc_mpi.simd.random import new_stream
from support.cases import shaken, trial_of
from support.plane_waves import crystal_of, hard_bands, well_bands

_CORNERS = 1.2 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
_CARBONS = 30.0 + np.array([[0, 0, 0], [6, 1, 0], [1, 6, 1], [0, -1, 6], [13, 7, 5]])


def tile_in(precision, trial, with_derivatives=False, **localization):
    fewest = {"single": 16, "double": 10**6}[precision]
    with mock.patch("pyqmc_mpi.wavefunction.determinants.large.form.FEWEST_ELECTRONS", fewest):
        how = Localization(**localization)
        return build_tile(trial, new_stream(1, "test"), how, with_derivatives)


@functools.cache
def methanes():
    """Four methanes and a methyl radical, far from the origin. One carbon has f functions.

    The orbitals are the eigenvectors of the overlap with the largest eigenvalues.
    """
    hydrogens = [("H", carbon + corner) for carbon in _CARBONS for corner in _CORNERS][:-1]
    carbons = [("C" if k else "C1", carbon) for k, carbon in enumerate(_CARBONS)]
    basis = {"C1": "ccecp-cc-pvtz", "default": "ccecp-cc-pvdz"}
    atoms = hydrogens[:3] + carbons + hydrogens[3:]
    molecule = gto.M(atom=atoms, unit="bohr", basis=basis, ecp="ccecp", spin=1, verbose=0)
    sizes, vectors = np.linalg.eigh(molecule.intor("int1e_ovlp"))
    orbitals = (vectors / np.sqrt(sizes))[:, ::-1]
    occupations = np.clip(molecule.nelectron - 2 * np.arange(len(sizes)), 0, 2)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "methanes.chk"))
        scf.chkfile.dump_scf(molecule, path, 0.0, np.arange(len(sizes)), orbitals, occupations)
        return shaken(trial_of({"wavefunction": {"orbitals": {"file": path}}}))


def _solid(crystal, up, down, **orbitals):
    built = splined(crystal, up, down, None, OrbitalsInput(spline_precision="single", **orbitals))
    return shaken(starting_function(built, WavefunctionInput())[0])


@functools.cache
def real_solid():
    """Twelve skewed cells, whose k-points are partly their own opposites and partly in pairs."""
    crystal = crystal_of(matrix=((2, 0, 0), (0, 2, 0), (0, 0, 3)), charge=12)
    bands = well_bands(crystal, 24, 8.0, 3.0)
    return _solid(crystal, bands, bands, spline_form="plain", spline_spacing=0.4)


@functools.cache
def complex_solid():
    """With spheres, and with 18 and 17 electrons in orbitals of their own."""
    crystal = crystal_of((0.1, -0.27, 0.4), ((2, 1, 0), (0, 2, 1), (-1, 0, 2)))
    up, down = hard_bands(crystal, 18, longest=8.0), hard_bands(crystal, 17, 1.3, 8.0)
    return _solid(crystal, up, down, spline_form="hybrid")


LARGE = {"molecule": methanes, "real solid": real_solid, "complex solid": complex_solid}


def with_attractive_cores(trial):
    """With strongly attractive non-local channels, a walker makes several T-moves in a step."""

    def flipped(ecp):
        terms = ecp.terms.copy()
        terms[terms[:, 0] >= 0, 3] *= -3
        return replace(ecp, terms=terms)

    atoms = [replace(atom, ecp=atom.ecp and flipped(atom.ecp)) for atom in trial.system.atoms]
    return replace(trial, system=replace(trial.system, atoms=tuple(atoms)))
