"""The calculator for ASE."""

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.singlepoint import SinglePointCalculator
from ase.optimize import BFGS

from pyqmc_mpi import InputError, load_results
from pyqmc_mpi.ase import PyQMCMPI

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # such as those of a short run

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


QUICK = {
    "seed": 1,
    "compute": "energy",
    "wavefunction": {"orbitals": {"basis": "sto-3g"}, "jastrow": "none"},
    "stages": [{"vmc": {"walkers": 8, "steps": 20}}],
}


def test_the_atoms_give_the_charge_and_the_spin(tmp_path):
    def electrons(number):
        atoms.get_potential_energy()
        system = load_results(tmp_path / f"00{number}")["system"]
        return system["up"], system["down"]

    atoms = hydrogen(0.74, tmp_path, QUICK)
    atoms.set_initial_magnetic_moments([1, 1])
    assert electrons(1) == (2, 0)
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_charges([0.5, 0.5])
    assert electrons(2) == (1, 0)
    atoms.set_initial_charges(None)
    assert electrons(3) == (1, 1)
    atoms.info["multiplicity"] = 3
    assert electrons(4) == (2, 0)
    atoms.set_initial_charges([1, 0])
    with pytest.raises(InputError, match="1 electrons cannot have that spin"):
        atoms.get_potential_energy()
    assert not atoms.calc.results


def test_opposite_moments_part_the_spins_of_a_broken_bond(tmp_path):
    atoms = hydrogen(5.0, tmp_path, QUICK)
    atoms.set_initial_magnetic_moments([1, -1])
    atoms.get_potential_energy()
    # Restricted orbitals would be 0.2 hartree or more above the two atoms.
    assert load_results(tmp_path / "001")["determinant_energy"] < -0.93


@pytest.mark.parametrize(
    ("moments", "system", "cause"),
    [([1, 1], {"spin": 0}, "contradicts"), ([1, -1], {"spin": 2}, "contradicts")],
)
def test_moments_that_the_run_would_not_have_are_refused(tmp_path, moments, system, cause):
    atoms = hydrogen(2.0, tmp_path / "new", QUICK | {"system": system})
    atoms.set_initial_magnetic_moments(moments)
    with pytest.raises(InputError, match=cause):
        atoms.get_potential_energy()
    assert not (tmp_path / "new").exists(), "only a run makes the folder, so ranks cannot race"


def test_the_calls_of_ase_work_on_one_run_which_raises_its_warnings(tmp_path):
    atoms = hydrogen(0.4, tmp_path / "runs", QUICK)
    with pytest.warns(UserWarning, match="closer than a usual bond") as caught:
        energy = atoms.get_potential_energy()
    results = atoms.calc.results
    assert set(results["warnings"]) <= {str(warning.message) for warning in caught}
    assert "energy_error" in results and results.get("energy_error") > 0
    assert atoms.get_properties(["energy"])["energy"] == energy
    assert SinglePointCalculator(atoms, **results).get_potential_energy() == energy
    for name in "h2.xyz", "h2.traj", "h2.json":
        ase.io.write(tmp_path / name, atoms, parallel=False)
        assert ase.io.read(tmp_path / name, parallel=False).get_potential_energy() == energy
    atoms.positions[1, 2] = 0.8
    with pytest.raises(PropertyNotImplementedError):
        atoms.get_properties(["energy", "stress"])
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["001"]


def test_a_refused_call_leaves_a_finished_run_as_it_was(tmp_path):
    stages = [{"optimize": {"samples": 2000, "iterations": 1}}, {"vmc": {"steps": 20}}]

    def scan(length):
        atoms = hydrogen(0.75, tmp_path, SETTINGS | {"stages": stages})
        atoms.get_potential_energy()
        atoms.positions[1, 2] = length
        return atoms.get_potential_energy()

    energy = scan(0.8)
    carried = tmp_path / "002" / "wavefunction.start.h5"
    before = carried.read_bytes()
    with pytest.raises(InputError, match="another `directory`"):
        scan(0.85)
    assert carried.read_bytes() == before
    assert scan(0.8) == energy
    carried.unlink()
    with pytest.raises(InputError, match="another `directory`"):
        scan(0.85)
