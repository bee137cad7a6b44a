"""ES-HDF files, and the folders of two versions of pw.x, from the reference data."""

import shutil

import h5py
import numpy as np
import pytest

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.orbitals import read_orbital_file
from pyqmc_mpi.system.cell import Cell
from support.espresso import imported, least_overlap


@pytest.fixture
def solids(shared):
    return shared / "data" / "solids"


@pytest.fixture
def diamond(solids, tmp_path):
    return shutil.copyfile(solids / "eshdf" / "diamond_1x1x1.h5", tmp_path / "diamond.h5")


def kinetic_energy(built, up, down):
    reciprocal = built.expansion.bloch.cell.reciprocal
    return sum(
        (abs(own.coefficients) ** 2 @ np.square(own.k + own.indices @ reciprocal)).sum() / 2
        for own in up + down
    )


@pytest.mark.parametrize(
    ("name", "electrons", "kinetic"),
    [
        ("eshdf/diamond_1x1x1.h5", (4, 4), 11.478253),
        ("eshdf/diamond_2x1x1.h5", (8, 8), 20.466594),
        ("qe/diamond_dat.save", (5, 3), 9.514506),
        ("qe/diamond_hdf5.save", (5, 3), 9.514506),
    ],
)
def test_the_occupied_bands_have_the_known_kinetic_energy(solids, name, electrons, kinetic):
    built, up, down = imported(solids / name, ecp="bfd")
    assert (built.system.up, built.system.down) == electrons
    assert kinetic_energy(built, up, down) == pytest.approx(kinetic, abs=2e-5)


def test_both_formats_of_pw_x_give_the_same_bands_and_energy(solids):
    records, hdf5 = (imported(solids / f"qe/diamond_{x}.save", ecp="bfd") for x in ("dat", "hdf5"))
    assert least_overlap(records[1] + records[2], hdf5[1] + hdf5[2]) == pytest.approx(1, abs=1e-5)
    for built, *_ in (records, hdf5):
        assert built.system.cell.twist == pytest.approx([0.1, 0.2, 0.3])
        assert built.mean_field_energy == pytest.approx(-21.49179359 / 2, abs=1e-7)


def test_a_published_upf_is_told_from_another_potential(solids, tmp_path):
    folder = shutil.copytree(solids / "qe/diamond_dat.save", tmp_path / "diamond.save")
    folder.chmod(0o755)
    shutil.copy(solids / "upf/C.BFD.upf", folder)
    assert imported(folder, ecp="bfd")[0].system.electrons == 8
    with pytest.raises(InputError, match="write `C: bfd`"):
        imported(folder, ecp="ccecp")


@pytest.mark.parametrize(
    ("name", "formula"), [("bcc_hydrogen_2x2x2", "H16"), ("hydrogen_24_skewed", "H24")]
)
def test_bare_protons_need_no_potential(solids, name, formula):
    system = imported(solids / "eshdf" / f"{name}.h5")[0].system
    assert (system.formula, system.net_charge, system.up) == (formula, 0, system.down)


def test_graphene_has_the_known_energy_of_its_ions_and_is_refused_as_a_slab(solids):
    path = solids / "eshdf/graphene.h5"
    content = read_orbital_file(path)[1]
    positions = np.array([atom.position for atom in content.atoms])
    charges = np.array([6.0 - core for core in content.cores])
    energy = Cell(content.bands.lattice).coulomb_energy(positions, charges)
    assert energy == pytest.approx(14.002118, abs=1e-5)
    with pytest.raises(InputError, match="this is a slab"):
        imported(path, ecp="bfd")


def test_twists_with_no_supercell_are_those_of_the_files_own_cell(solids):
    path = solids / "eshdf/diamond_2x1x1.h5"
    cells = [imported(path, ecp="bfd", twists=[x, 0, 0]) for x in (0, 0.5)]
    assert sum(kinetic_energy(*cell) for cell in cells) == pytest.approx(20.466594, abs=2e-5)
    assert sum(cell[0].twist_excess for cell in cells) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("system", [{}, {"ecp": "ccecp-he"}, {"ecp": "none"}])
def test_the_valence_must_be_that_of_the_input(diamond, system):
    with h5py.File(diamond, "r+") as file:
        file["atoms/species_0/atomic_number"][...] = 14
    with pytest.raises(InputError, match="10 core electrons removed from Si"):
        imported(diamond, **system)


def test_spinors_and_damage_are_named(diamond):
    with h5py.File(diamond, "r+") as file:
        del file["electrons/kpoint_0/spin_0/state_2"]
    with pytest.raises(InputError, match="k-point 1 is truncated or damaged"):
        imported(diamond, ecp="bfd")
    with h5py.File(diamond, "r+") as file:
        file["electrons/has_spinors"] = [1]
    with pytest.raises(InputError, match="spinors"):
        imported(diamond, ecp="bfd")
    diamond.write_bytes(diamond.read_bytes()[:100_000])
    with pytest.raises(InputError, match="truncated or damaged"):
        imported(diamond, ecp="bfd")
