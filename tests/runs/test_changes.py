"""What a changed input does to the run in its folder: extend it, be refused, or start anew."""

import copy
import re
import shutil

import h5py
import pytest

from pyqmc_mpi import InputError, load_results, run
from pyqmc_mpi.input import read_input
from pyqmc_mpi.runs.changes import comparable
from support import cases
from support.harness import contents, differences, drive, series_bits, write_input
from support.inputs import HE, LI2, dmc, molecule, optimize, run_of, vmc

WANTED = {"moments": True, "forward_time": 0.8}


def helium(*stages, **keys):
    return run_of(HE, *stages, **{"observables": WANTED} | keys)


FIRST = helium(optimize(), vmc(), dmc(steps=81))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(FIRST, folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.mark.parametrize(
    "longer",
    [
        helium(optimize(), vmc(), dmc(steps=200)),
        helium(optimize(), vmc(), dmc(steps=81), vmc(), title="More", checkpoint_interval=5),
        helium(optimize(), vmc(), dmc(steps=81, walkers=[43, 86])),
    ],
    ids=["steps", "stage", "population"],
)
def test_an_extended_run_is_the_longer_run(folder, tmp_path, longer):
    run(longer, folder)
    run(longer, tmp_path / "whole")
    assert differences(tmp_path / "whole", folder) == []


@pytest.mark.parametrize("first", [0.05, [0.05, 0.04]], ids=str)
def test_more_time_steps_are_the_longer_list(tmp_path, first):
    """A series that began alone lacks the sums of the control variate, but has the same walk."""
    longer = [0.05, 0.04, 0.025]
    for name, timestep in ("run", first), ("run", longer), ("whole", longer):
        run(helium(dmc(steps=81, timestep=timestep)), tmp_path / name)
    lacking = differences(tmp_path / "whole", tmp_path / "run")
    assert lacking == ([] if isinstance(first, list) else ["series 0"])


def test_more_iterations_are_the_longer_optimisation(tmp_path):
    for name, iterations in ("run", 1), ("run", 2), ("whole", 2):
        run(helium(optimize(iterations=iterations)), tmp_path / name)
    assert differences(tmp_path / "whole", tmp_path / "run") == []


def test_an_earlier_series_grows_and_leaves_the_later_alone(folder):
    before = series_bits(folder)
    results = run(helium(optimize(), vmc(steps=90), dmc(steps=81)), folder)
    after = series_bits(folder)
    assert results["stages"][1]["steps"] == 90
    assert after[0].startswith(before[0]) and after[1] == before[1]


def test_a_tighter_target_keeps_the_steps_taken(tmp_path):
    loose = run(helium(vmc(steps=None, target_error=0.01)), tmp_path)["energy"]["error"]
    (before,) = series_bits(tmp_path)
    tight = run(helium(vmc(steps=None, target_error=loose / 2)), tmp_path)["energy"]["error"]
    assert tight <= loose / 2
    assert series_bits(tmp_path)[0].startswith(before)


def test_a_tighter_target_keeps_the_stages_that_were_chosen(tmp_path):
    bare = {"seed": 1, **HE, "wavefunction": HE["wavefunction"] | {"jastrow": "none"}}
    loose = run(bare | {"target_error": 0.05}, tmp_path)["energy"]["error"]
    before = series_bits(tmp_path)
    assert run(bare | {"target_error": 0.8 * loose}, tmp_path)["energy"]["error"] <= 0.8 * loose
    assert all(new.startswith(old) for new, old in zip(series_bits(tmp_path), before, strict=True))


def test_fewer_steps_discard_none(finished, folder):
    run(helium(optimize(), vmc(), dmc(steps=10)), folder)
    assert differences(finished, folder) == []


def other_exponent():
    settings = copy.deepcopy(FIRST)
    settings["wavefunction"]["orbitals"]["slater"]["functions"][0]["zeta"] = 1.8
    return settings


REFUSED = {
    "seed": FIRST | {"seed": 2},
    "system.atoms": FIRST | {"system": molecule(("He", 0, 0, 1), spin=0)},
    "wavefunction.jastrow": FIRST
    | {"wavefunction": HE["wavefunction"] | {"jastrow": "three_body"}},
    "wavefunction.orbitals.slater.functions": other_exponent(),
    "observables.dipole": FIRST | {"observables": WANTED | {"dipole": True}},
    "stages": helium(optimize(), vmc()),
    "stages[1]": helium(optimize(), dmc(), dmc(steps=81)),
    "stages[0].optimize.iterations": helium(optimize(iterations=4), vmc(), dmc(steps=81)),
    "stages[1].vmc.walkers": helium(optimize(), vmc(walkers=22), dmc(steps=81)),
    "stages[2].dmc.timestep": helium(optimize(), vmc(), dmc(steps=81, timestep=[0.1, 0.05])),
    "stages[2].dmc.branching": helium(optimize(), vmc(), dmc(steps=81, branching="integer")),
}


@pytest.mark.parametrize("key", REFUSED)
def test_other_physics_is_refused_by_key(folder, tmp_path, key):
    before = contents(folder)
    with pytest.raises(InputError, match=rf"in\.yaml:\d+: {re.escape(key)}: .*--fresh"):
        run(write_input(tmp_path / "in.yaml", REFUSED[key]), folder)
    assert contents(folder) == before


def test_the_same_input_again_changes_no_result(finished, folder):
    assert run(FIRST, folder) == load_results(finished)  # timings too: no step was taken again


def test_fresh_sets_the_old_run_aside(finished, folder):
    (folder / "notes.txt").write_text("mine")
    for seed in 2, 3:
        assert run(helium(vmc(), seed=seed), folder, fresh=True)["seed"] == seed
    assert differences(finished, folder / "previous-1") == []
    assert load_results(folder / "previous-2")["seed"] == 2
    assert (folder / "notes.txt").exists() and not (folder / "qmc.s002.scalar.dat").exists()


def test_results_without_a_checkpoint_are_not_overwritten(folder):
    for path in folder.glob("checkpoint*"):
        path.unlink()
    before = contents(folder)
    with pytest.raises(InputError, match="no checkpoint"):
        run(FIRST, folder)
    assert contents(folder) == before


def wave_function_digest(folder):
    with h5py.File(folder / "wavefunction.h5") as file:
        return file["$outline"].attrs["sha256"]


def successor(key, folder, steps=80):
    stored = {
        "start_from": {"start_from": str(folder)},
        "file": {"wavefunction": {"file": str(folder / "wavefunction.h5")}},
    }
    return run_of(stored[key], dmc(steps=steps), seed=5)


@pytest.mark.parametrize("key", ["start_from", "file"])
def test_a_new_run_takes_the_optimised_wave_function(folder, tmp_path, key):
    before = contents(folder)
    run(successor(key, folder), tmp_path / "new")
    assert contents(folder) == before
    assert wave_function_digest(folder) == wave_function_digest(tmp_path / "new")
    shutil.rmtree(folder)  # the new run's checkpoint has all that it needs
    assert run(successor(key, folder, 90), tmp_path / "new")["stages"][0]["steps"] == 90


def test_inherited_walkers_give_the_same_bits_on_other_ranks(folder, tmp_path):
    for key in "start_from", "file":
        run(successor(key, folder), tmp_path / key)
    assert series_bits(tmp_path / "start_from") != series_bits(tmp_path / "file")
    drive(3, [{"input": successor("start_from", folder), "output": tmp_path / "three"}])
    assert differences(tmp_path / "start_from", tmp_path / "three") == []


def test_a_wave_function_file_that_has_changed_is_refused(folder, tmp_path):
    run(successor("file", folder), tmp_path / "new")
    run(helium(vmc()), folder, fresh=True)
    with pytest.raises(InputError, match=r"wavefunction\.file: .*other content"):
        run(successor("file", folder), tmp_path / "new")


def test_a_stored_wave_function_of_another_molecule_is_refused(folder, tmp_path):
    with pytest.raises(InputError, match="not the atoms"):
        run(successor("start_from", folder) | {"system": LI2["system"]}, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_an_edit_within_a_trexio_folder_counts_as_a_change(tmp_path):
    (tmp_path / "orbitals").mkdir()
    (tmp_path / "orbitals/mo.txt").write_text("0.5")
    data = {"wavefunction": {"orbitals": {"file": str(tmp_path / "orbitals")}}}
    before = comparable(read_input(data).settings, tmp_path)
    assert comparable(read_input(data).settings, tmp_path) == before
    (tmp_path / "orbitals/mo.txt").write_text("0.6")
    assert comparable(read_input(data).settings, tmp_path) != before


def test_a_successor_is_told_of_an_unfinished_optimisation_and_of_other_warnings(tmp_path):
    stages = [{"optimize": {}}, {"vmc": {}}]
    data = cases.molecule("He", "6-31g", ecp={"Ne": "ccecp"}) | {"stages": stages}
    assert run(data, tmp_path / "parent", walltime=1e-3)["status"] == "stopped"
    warnings = cases.state_of({"start_from": str(tmp_path / "parent")}).warnings
    assert "from `start_from`" in warnings[0] and "no atom is Ne" in warnings[0]
    assert "had not finished its optimisation" in warnings[-1]
    again = cases.state_of({"start_from": str(tmp_path / "parent"), "stages": stages})
    assert again.warnings == warnings[:-1]
