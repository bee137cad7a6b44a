"""The calculator for ASE."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.optimize import BFGS

from pyqmc_mpi import InputError, load_results
from pyqmc_mpi.ase import PyQMCMPI
from support.launch import python, run_mpi

SETTINGS = {
    "seed": 1,
    "wavefunction": {"orbitals": {"basis": "cc-pvdz"}},
    "stages": [
        {"optimize": {"samples": 100_000, "iterations": 4}},
        {"vmc": {"target_error": 5e-4}},
    ],
}


def hydrogen(length, folder, settings=SETTINGS):
    calculator = PyQMCMPI(settings, directory=folder)
    return Atoms("H2", [[0, 0, 0], [0, 0, length]], calculator=calculator)


def test_bfgs_finds_the_bond_of_hydrogen_and_a_second_script_resumes(tmp_path):
    atoms = hydrogen(0.8, tmp_path)
    assert BFGS(atoms, logfile=None).run(fmax=0.1, steps=10)
    # fmax and three errors of the force allow 0.005 angstrom, and the function itself 0.005 more.
    assert atoms.get_distance(0, 1) == pytest.approx(0.7414, abs=0.01)
    folders = sorted(tmp_path.iterdir())
    last = load_results(folders[-1])
    assert atoms.get_potential_energy() == pytest.approx(last["energy"]["value"] * units.Hartree)
    errors = atoms.calc.results["force_errors"] * units.Bohr / units.Hartree
    assert errors == pytest.approx(np.array(last["forces"]["error"]))
    assert (folders[-1] / "wavefunction.start.h5").exists()
    again = hydrogen(0.8, tmp_path)
    BFGS(again, logfile=None).run(fmax=0.1, steps=10)
    assert np.array_equal(again.positions, atoms.positions)
    assert load_results(folders[-1]) == last, "even the timings, so nothing ran again"


def test_an_upper_root_keeps_its_lower_state_at_the_next_geometry(tmp_path):
    stages = [{"optimize": {"samples": 2000, "iterations": 1}}, {"vmc": {"steps": 20}}]
    state = {"irrep": "Sigma_g+", "root": 2}
    atoms = hydrogen(0.74, tmp_path, SETTINGS | {"system": state, "stages": stages})
    atoms.get_forces()
    atoms.positions[1, 2] += 0.01
    atoms.get_forces()
    assert len(load_results(tmp_path / "002")["overlaps"]) == 1
    assert any("forces on an upper root" in text for text in atoms.calc.results["warnings"])


def test_what_it_cannot_do_is_refused(tmp_path):
    with pytest.raises(InputError, match="compute: forces"):
        PyQMCMPI({"compute": "geometry"})
    atoms = hydrogen(0.8, tmp_path)
    with pytest.raises(InputError, match="target_error in the `settings`"):
        atoms.calc.set(target_error=1e-4)
    atoms.set_cell([5, 5, 5])
    atoms.set_pbc(True)
    with pytest.raises(InputError, match="periodic"):
        atoms.get_forces()


def test_only_the_calculator_needs_ase():
    script = "import sys; sys.modules['ase'] = None; import pyqmc_mpi.workflow.entry, pyqmc_mpi.ase"
    done = run_mpi(None, python("-c", script), timeout=100)
    assert "pyqmc_mpi.ase needs ASE" in done.stderr.splitlines()[-1]
