"""Runs and twist averages on the folders of a real pw.x."""

import shutil

import numpy as np
import pytest

import pyqmc_mpi
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import read_input
from pyqmc_mpi.jobs.kinds.twist_average.from_file import reservoir_of_file, twists_in_file
from pyqmc_mpi.jobs.twists import with_default_twists
from pyqmc_mpi.runs.launch import Task
from support.cases import quiet_launch, run
from support.espresso import ALUMINIUM, SILICON, SMEARED, WHOLE, from_file, imported
from support.harness import differences, exits_with, program, without_timings, write_input
from support.orbitals import WATER, pyscf_molecule

SHORT = {"vmc": {"walkers": 16, "steps": 20, "warmup": 5}}
LONGER = {"vmc": SHORT["vmc"] | {"steps": 40}}
ONE_CELL = {"ecp": "ccecp", "supercell": [1, 1, 1]}
CUBE = [[-1, 1, 1], [1, -1, 1], [1, 1, -1]]


@pytest.fixture(scope="module")
def silicon(pw):
    return pw(SILICON, "automatic\n2 2 2 0 0 0")


@pytest.fixture(scope="module")
def aluminium(pw):
    return pw(ALUMINIUM, "automatic\n4 4 4 0 0 0", SMEARED)


def bare(path, **system):
    setup = from_file(path, **system)
    setup["wavefunction"]["orbitals"]["spline_spacing"] = 0.6
    return setup


def unattended(path, folder, **system):
    """The input, as its twists are chosen."""
    task = Task(read_input(from_file(path, **system)), folder)
    return with_default_twists(quiet_launch(), task, None).source.settings


def test_a_supercell_averages_over_its_twists_in_the_file(silicon):
    found = run(bare(silicon, **ONE_CELL), SHORT)
    assert sorted(8 * one["coefficient"] for one in found["species"]) == [1, 3, 4]
    assert found["mean_field_energy"] == pytest.approx(
        imported(silicon, ecp="ccecp")[0].mean_field_energy / 8
    )
    assert found["twist_correction"]["value"] == pytest.approx(0, abs=1e-9)
    stated = run(bare(silicon, ecp="ccecp", twists={"grid": [2, 2, 2]}), SHORT)
    assert stated["energy"] == found["energy"]


@pytest.mark.parametrize("system", [ONE_CELL, ONE_CELL | {"twists": [0.5, 0, 0]}])
def test_it_goes_on_when_the_folder_is_gone_but_not_when_it_has_changed(silicon, tmp_path, system):
    folder = shutil.copytree(silicon, tmp_path / "x.save")
    setup = bare(folder, **system)
    whole = run(setup, LONGER)
    run(setup, SHORT, folder=tmp_path / "run")
    with (folder / "data-file-schema.xml").open("a") as description:
        description.write("\n")
    with pytest.raises(InputError, match="has other content"):
        run(setup, LONGER, folder=tmp_path / "run")
    shutil.rmtree(folder)
    assert run(setup, LONGER, folder=tmp_path / "run")["energy"] == whole["energy"]


def test_two_ranks_and_the_resolved_input_repeat_a_charged_job(pw, tmp_path):
    folder = pw(SILICON, "automatic\n2 1 1 0 0 0", f"tot_charge=1, {SMEARED}, {WHOLE}")
    setup = bare(folder, **ONE_CELL)
    found = run(setup, SHORT, folder=tmp_path / "one")
    assert [one["electrons"] for one in found["species"]] == [7, 7]
    again = pyqmc_mpi.run(tmp_path / "one" / "input.resolved.yaml", tmp_path / "again")
    assert without_timings(again["species"]) == without_timings(found["species"])
    path = write_input(tmp_path / "in.yaml", setup | {"seed": 1, "stages": [SHORT]})
    exits_with(0, 2, program(path, "--output", tmp_path / "two"))
    for name in ("twist_1", "twist_2"):
        assert not differences(*(tmp_path / own / "species" / name for own in ("one", "two")))


def test_a_metal_with_no_stages_is_averaged_or_refused(aluminium, silicon, tmp_path):
    settings = unattended(aluminium, tmp_path, ecp="ccecp", supercell=[2, 2, 2])
    assert (settings.system.twists.grid, settings.system.twists.shift) == ([2, 2, 2], None)
    assert settings.observables.structure_factor
    assert len(unattended(aluminium, tmp_path, ecp="ccecp", supercell=CUBE).system.twists) == 16
    with pytest.raises(InputError, match=r"a metal, .* only the twist Gamma of its 64"):
        unattended(aluminium, tmp_path, ecp="ccecp")
    assert unattended(silicon, tmp_path, ecp="ccecp").system.twists is None


def test_a_grand_canonical_average_fills_the_files_bands(aluminium, silicon):
    twists = {"grid": [2, 2, 2], "ensemble": "grand_canonical"}
    found = run(bare(aluminium, ecp="ccecp", supercell=CUBE, twists=twists), SHORT)
    assert len({one["electrons"] for one in found["species"]}) > 1
    assert found["grand_canonical"]["mean_electrons"] == pytest.approx(12, abs=1)
    given = read_input(from_file(silicon, twists=twists, **ONE_CELL)).settings.system
    assert reservoir_of_file(silicon, given).counts == [[4, 4]] * 3  # all the bands that it has


def test_only_the_symmetry_of_the_bands_makes_twists_alike(pw):
    """The atoms are on a cubic lattice, and their moments order in sheets."""
    atoms = [("H1", 0, 0, 0), ("H1", 0.5, 0.5, 0), ("H2", 0.5, 0, 0.5), ("H2", 0, 0.5, 0.5)]
    keys = f"nspin=2, starting_magnetization(1)=1, starting_magnetization(2)=-1, {SMEARED}"
    folder = pw((8 * np.eye(3), atoms), "automatic\n2 2 2 0 0 0", keys, cutoff=6)
    setup = from_file(folder, twists=(np.eye(3) / 2).tolist())
    twists, weights = twists_in_file(folder, read_input(setup).settings.system)
    assert twists.tolist() == [[0.5, 0, 0], [0, 0, 0.5]]
    assert weights == pytest.approx([2 / 3, 1 / 3])


def test_twists_that_a_file_lacks_are_refused_before_anything_is_written(silicon, tmp_path):
    with pytest.raises(InputError, match="needs the k-point"):
        run(bare(silicon, ecp="ccecp", twists={"grid": [3, 3, 3]}), SHORT, folder=tmp_path / "a")
    pyscf_molecule(WATER).RHF().run(chkfile=str(tmp_path / "water.chk"))
    with pytest.raises(InputError, match=r"water\.chk holds none"):
        run(from_file(tmp_path / "water.chk", twists={"grid": [2, 2, 2]}), SHORT)
    assert not (tmp_path / "a").exists()
