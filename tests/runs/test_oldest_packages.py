"""The lower bounds of pyproject.toml: each dependency at the oldest release that it allows."""

import numpy as np
import pytest
import trexio
from pyscf import gto

from formats.test_import import write_trexio
from pyqmc_mpi import load_results, run
from support.cases import WATER, diatomic, molecule
from support.harness import exits_with, write_input
from support.inputs import dmc, optimize, run_of, vmc
from support.launch import OLDEST

ACTIVE = {"active_space": {"electrons": 2, "orbitals": 2}}
SETUPS = {
    "lda": molecule(WATER, {"basis": "ccecp-cc-pvdz", "method": "lda"}, ecp="ccecp"),
    "fitted": molecule(WATER, {"basis": "cc-pvdz", "method": "pbe0", "density_fitting": True}),
    "uhf": molecule(diatomic("H", "H", 4.0), {"basis": "cc-pvdz", "method": "uhf"}),
    "atom": molecule("N", "cc-pvdz"),
    "casscf": molecule(diatomic("Li", "H", 3.0), {"basis": "cc-pvdz", "method": "casscf"} | ACTIVE),
}


@pytest.fixture
def oldest(require):
    require((OLDEST / "python").exists(), "scripts/install_oldest.sh")
    return lambda *arguments: exits_with(0, None, [OLDEST / "python", "-m", *arguments])


def assert_same_determinant(oldest, setup, tmp_path):
    path = write_input(tmp_path / "run.yaml", run_of(setup, vmc()))
    oldest("pyqmc_mpi", path)
    expected = run(path, tmp_path / "newest")["determinant_energy"]
    found = load_results(tmp_path / "run.out")["determinant_energy"]
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", SETUPS)
def test_each_kind_of_scf_gives_the_determinant_of_the_newest(oldest, name, tmp_path):
    assert_same_determinant(oldest, SETUPS[name], tmp_path)


def test_a_trexio_file_goes_through_all_stages_to_a_report(oldest, tmp_path):
    solver = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0).RHF().run()
    file = tmp_path / "h2.h5"
    write_trexio(file, trexio.TREXIO_HDF5, solver.mol, solver.mo_coeff, np.array([[1, 1]]), [1.0])
    setup = {"wavefunction": {"orbitals": {"file": str(file)}}}
    stages = optimize(), vmc(), dmc(timestep=[0.05, 0.02])
    oldest("pyqmc_mpi", write_input(tmp_path / "run.yaml", run_of(setup, *stages)))
    oldest("pyqmc_mpi.analyze", tmp_path / "run.out")
    found = load_results(tmp_path / "run.out")["determinant_energy"]
    assert found == pytest.approx(solver.e_tot, abs=1e-8)
    assert "image/svg+xml" in (tmp_path / "run.out/report.html").read_text()
