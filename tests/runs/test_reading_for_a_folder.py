"""Runs whose geometry states a charge, runs that began under other rules, and paths."""

import json

import numpy as np
import pytest

from formats.test_crystal_files import FM3M, ROCK_SALT, cif
from pyqmc_mpi import InputError, load_results, run
from pyqmc_mpi.input import read_input
from pyqmc_mpi.input.begun import as_begun
from pyqmc_mpi.runs import changes, preparation
from support.harness import write_input
from support.inputs import HE, run_of, vmc

ION = ("Properties=species:S:1:pos:R:3:initial_charges:R:1", "1.0")


def helium(folder, comment="", column="", steps=30, **keys):
    (folder / "he.xyz").write_text(f"1\n{comment}\nHe 0 0 0 {column}\n")
    return run_of(HE | {"system": {"xyz": str(folder / "he.xyz"), **keys}}, vmc(steps=steps))


def electrons(results):
    return results["system"]["up"], results["system"]["down"]


@pytest.fixture
def begin(tmp_path, monkeypatch):
    """`begin(marks, **keys)` runs helium as a release did that wrote only these marks."""

    def run_with(marks, **keys):
        def as_released(settings, folder):
            given = changes.comparable(settings, folder)
            return {k: v for k, v in given.items() if k in marks or not k.startswith("reads_")}

        with monkeypatch.context() as patch:
            patch.setattr(preparation, "comparable", as_released)
            run(helium(tmp_path, **keys), tmp_path / "run")

    return run_with


def test_a_new_run_uses_the_charge_and_refuses_a_change_of_it(tmp_path):
    for steps, keys in (30, {}), (40, {"spin": 1}):
        results = run(helium(tmp_path, *ION, steps, **keys), tmp_path / "run")
        assert electrons(results) == (1, 0)
        assert not any("he.xyz" in warning for warning in results["warnings"])
    run(helium(tmp_path), tmp_path / "neutral")
    with pytest.raises(InputError, match=r"system\.charge.*cannot be mixed"):
        run(helium(tmp_path, *ION), tmp_path / "neutral")
    stored = {"wavefunction": {"file": str(tmp_path / "neutral" / "wavefunction.h5")}}
    with pytest.raises(InputError, match=r"has charge 0.*taken from he\.xyz"):
        run(helium(tmp_path, *ION) | stored, tmp_path / "other")


@pytest.mark.parametrize(("marks", "geometry"), [((), ("1 2", "")), (["reads_comment_line"], ION)])
def test_a_run_that_ignored_a_charge_resumes_on_its_own_system(tmp_path, begin, marks, geometry):
    begin(marks)
    for steps in 40, 50:
        results = run(helium(tmp_path, *geometry, steps), tmp_path / "run")
        assert electrons(results) == (1, 1) and results["stages"][0]["steps"] == steps
        (warning,) = [warning for warning in results["warnings"] if "he.xyz" in warning]
        assert "gives charge 1" in warning and "not used" in warning
    assert electrons(run(helium(tmp_path, *geometry), tmp_path / "run", fresh=True)) == (1, 0)


def test_a_run_whose_input_overrode_its_file_resumes(tmp_path, begin):
    begin(["reads_comment_line"], charge=1)
    assert electrons(run(helium(tmp_path, "0 1", charge=1), tmp_path / "run")) == (1, 0)


def test_a_run_with_a_state_from_prose_names_the_keys_that_resume_it(tmp_path, begin):
    keys = {"charge": 1, "spin": 1}
    begin(["reads_comment_line"], **keys)
    with pytest.raises(InputError, match="has `charge: 1` and `spin: 1`"):
        run(helium(tmp_path, "q=1 m=2"), tmp_path / "run")
    assert electrons(run(helium(tmp_path, "q=1 m=2", **keys), tmp_path / "run")) == (1, 0)


def test_a_run_from_stored_orbitals_did_not_use_the_comment_line(tmp_path):
    orbitals = {"wavefunction": {"file": str(tmp_path / "wavefunction.h5")}}
    given = changes.comparable(read_input(helium(tmp_path) | orbitals).settings, tmp_path)
    del given["reads_columns"]
    source = read_input(helium(tmp_path, "0 1") | orbitals, changes.stored_system(given))
    assert changes.comparable(source.settings, tmp_path)["system"] == given["system"]


def test_a_run_that_did_not_start_from_its_geometrys_moments_resumes(tmp_path):
    rows = "Properties=species:S:1:pos:R:3:magmoms:R:1\nH 0 0 0 1\nH 0 0 3 -1"
    (tmp_path / "h2.xyz").write_text(f"2\n{rows}\n")
    data = {"system": {"xyz": str(tmp_path / "h2.xyz")}}
    settings = read_input(data | {"wavefunction": {"orbitals": {"method": "uhf"}}}).settings
    given = changes.comparable(settings, tmp_path)
    given["system"]["moments"] = [-1.0, 1.0]
    with pytest.raises(InputError, match=r"has `moments: \[-1.0, 1.0\]`"):
        changes.check_unchanged(as_begun(settings, given), given, 1, tmp_path)
    del given["system"]["moments"]
    changes.check_unchanged(as_begun(settings, given), given, 1, tmp_path)


def test_a_run_from_a_cif_keeps_the_order_of_its_atoms(tmp_path):
    (tmp_path / "a.cif").write_text(cif(FM3M, ROCK_SALT))
    data = {"system": {"xyz": str(tmp_path / "a.cif"), "ecp": "ccecp"}}
    given = json.loads(json.dumps(changes.comparable(read_input(data).settings, tmp_path)))
    del given["reads_columns"]
    atoms = given["system"]["atoms"]
    atoms.reverse()
    atoms[0][1:] = np.add(atoms[0][1:], given["system"]["lattice"][0]).tolist()

    def resume():
        settings = read_input(data, changes.stored_system(given)).settings
        changes.check_unchanged(settings, given, 1, tmp_path)

    resume()
    atoms[0][1] += 0.1
    with pytest.raises(InputError, match="has other atoms"):
        resume()


def test_fresh_refuses_to_move_what_the_input_reads(tmp_path):
    folder = tmp_path / "run"
    run(helium(tmp_path), folder)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    stored = {"wavefunction": {"file": str(folder / "wavefunction.h5")}}
    for source in folder / "input.resolved.yaml", stored, {"start_from": str(folder)}:
        with pytest.raises(InputError, match="which --fresh would set aside"):
            run(source, folder, fresh=True)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    own = write_input(folder / "mine.yaml", helium(folder))
    assert run(own, folder, fresh=True)["status"] == "finished"
    assert own.exists() and (folder / "he.xyz").exists()


def test_run_takes_paths_and_times_as_the_command_line_does(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    write_input(tmp_path / "in.yaml", helium(tmp_path))
    assert run("~/in.yaml", "~/x", walltime="00:00:01")["status"] == "stopped"
    assert run("~/in.yaml", "~/x", walltime="12:00:00") == load_results("~/x")
    assert load_results(tmp_path / "x")["status"] == "finished"
    with pytest.raises(InputError, match="expected a time"):
        run("~/in.yaml", "~/x", walltime="soon")
