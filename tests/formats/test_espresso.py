"""Folders that a real pw.x writes, and what users do to them."""

import re
import shutil

import numpy as np
import pytest

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.orbitals import espresso_waves
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.system import Pseudopotential
from support.espresso import (
    ALUMINIUM,
    FCC,
    SILICON,
    SMEARED,
    WHOLE,
    imported,
    least_overlap,
    run_pw,
    table_of,
)

XML = "data-file-schema.xml"
# Screws of a third of a turn and no inversion, so that no operation is its own inverse.
HELIX = (
    np.array([[6, 0, 0], [-3, 3 * 3**0.5, 0], [0, 0, 7.5]]),
    [("He", 0.3, 0, 1 / 3), ("He", 0, 0.3, 2 / 3), ("He", -0.3, -0.3, 0)],
)
ANTIFERROMAGNET = np.diag([6.6, 6.6, 7.0]), [("H1", 0, 0, 0), ("H2", 0.5, 0.5, 0.5)]


@pytest.fixture(scope="module")
def silicon(pw):
    return pw(SILICON, "automatic\n2 2 2 0 0 0", "nbnd=6")


@pytest.fixture
def copy(silicon, tmp_path):
    return shutil.copytree(silicon.parent, tmp_path / "out") / "x.save"


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), flags=re.DOTALL)
    assert count
    path.write_text(text)


def total_energy(folder):
    return float(re.search("<etot>(.*)</etot>", (folder / XML).read_text())[1])


def test_a_mesh_is_one_twist_of_its_supercell(silicon):
    built, up, down = imported(silicon, ecp="ccecp")
    assert (built.system.up, built.system.down, built.warnings) == (32, 32, ())
    assert built.system.cell.lattice == pytest.approx(2 * SILICON[0])
    assert down is up and not built.expansion.bloch.is_complex
    assert built.mean_field_energy == pytest.approx(8 * total_energy(silicon))


@pytest.mark.parametrize(
    ("structure", "mesh", "electrons"), [(SILICON, "3 3 3 0 0 0", 216), (HELIX, "3 3 2 0 0 1", 108)]
)
def test_a_reduced_mesh_unfolds_to_the_bands_of_the_whole_one(pw, structure, mesh, electrons):
    grid = "nr1=24, nr2=24, nr3=24"
    reduced, whole = (
        pw(structure, f"automatic\n{mesh}", f"{grid}, {keys}", cutoff=8) for keys in ("", WHOLE)
    )
    assert 3 * len(list(reduced.glob("wfc*"))) < len(list(whole.glob("wfc*")))
    built, unfolded, _ = imported(reduced, ecp="ccecp")
    assert built.system.electrons == electrons
    assert least_overlap(unfolded, imported(whole, ecp="ccecp")[1]) == pytest.approx(1, abs=1e-5)


def test_gamma_only_gives_the_bands_of_gamma(pw):
    halved, whole = (pw(SILICON, points) for points in ("gamma", "automatic\n1 1 1 0 0 0"))
    assert "<gamma_only>true" in (halved / XML).read_text()
    bands = [imported(folder, ecp="ccecp")[1] for folder in (halved, whole)]
    assert least_overlap(*bands) == pytest.approx(1, abs=1e-5)


def test_an_antiferromagnet_with_labelled_species_has_orbitals_for_each_spin(pw):
    keys = f"nspin=2, starting_magnetization(1)=1, starting_magnetization(2)=-1, {SMEARED}"
    reduced, whole = (
        imported(pw(ANTIFERROMAGNET, "automatic\n2 2 2 1 1 1", f"{keys}, {more}"))
        for more in ("", WHOLE)
    )
    built, up, down = reduced
    assert (built.system.formula, built.system.up, built.system.down) == ("H16", 8, 8)
    assert least_overlap(up, down) < 0.8
    assert least_overlap(up + down, whole[1] + whole[2]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("start", [1, -1])
def test_a_ferromagnet_keeps_its_moment_whichever_way_it_points(pw, start):
    structure = 6.5 * np.eye(3), [("H", 0, 0, 0)]
    keys = f"nspin=2, starting_magnetization(1)={start}, {SMEARED}"
    folder = pw(structure, "automatic\n2 2 1 0 0 0", keys)
    built, up, _ = imported(folder)
    assert (built.system.up, built.system.down) == (4, 0)
    turned, _, down = imported(folder, spin=2)
    assert (turned.system.up, turned.system.down, turned.mean_field_energy) == (3, 1, None)
    assert down[0].levels[0] > min(own.levels[0] for own in up) + 0.05


def test_a_metal_fills_the_lowest_levels_of_a_twist(pw):
    folder = pw(ALUMINIUM, "automatic\n4 4 4 0 0 0", SMEARED)
    cube = [[-1, 1, 1], [1, -1, 1], [1, 1, -1]]
    built, up, down = imported(folder, ecp="ccecp", supercell=cube, twists=[0.25, 0.25, 0.25])
    assert built.system.electrons == 12 and down is up
    assert sorted(len(own.levels) for own in up) == [1, 1, 2, 2]  # free shells close at 4 and 7
    one = imported(folder, ecp="ccecp", twists=[0.25, 0, 0])[0].system
    assert (one.formula, one.up, one.down) == ("Al", 2, 1)
    with pytest.raises(InputError, match=r"needs the k-point \[0.1, 0, 0\].*from \[0, 0, 0\], "):
        imported(folder, ecp="ccecp", twists=[0.1, 0, 0])
    with pytest.raises(InputError, match=r"no whole twist of the supercell \[3, 3, 3\]"):
        imported(folder, ecp="ccecp", supercell=[3, 3, 3])


def test_bands_at_a_fixed_density_have_no_energy(silicon, tmp_path):
    shutil.copytree(silicon.parent, tmp_path / "out")
    points = "crystal\n3\n0 0 0.1 1\n0.3333 0 0.1 1\n0.6667 0 0.1 1"
    folder = run_pw(tmp_path, SILICON, points, WHOLE, control="calculation='nscf'")
    built = imported(folder, ecp="ccecp")[0]
    assert (built.system.electrons, built.mean_field_energy, built.warnings) == (24, None, ())
    assert built.system.cell.twist == pytest.approx([0, 0, 0.1])


def test_charge_and_spin_are_those_of_the_supercell(silicon):
    built, up, down = imported(silicon, ecp="ccecp", charge=-1)
    assert (built.system.up, built.system.down, built.mean_field_energy) == (33, 32, None)
    assert sorted(len(own.levels) for own in up) == [4] * 7 + [5]
    assert [len(own.levels) for own in down] == [4] * 8
    assert imported(silicon, ecp="ccecp", spin=2)[0].system.down == 31
    with pytest.raises(InputError, match="48 bands at this twist, for 49 up electrons"):
        imported(silicon, ecp="ccecp", spin=34)
    with pytest.raises(InputError, match="spin 1 is impossible"):
        imported(silicon, ecp="ccecp", spin=1)


def test_a_charged_scf_gives_its_charge(pw):
    built = imported(pw(SILICON, "gamma", f"tot_charge=1, {SMEARED}"), ecp="ccecp")[0]
    assert (built.system.up, built.system.down) == (4, 3)
    assert built.warnings == ("the orbital file gives the simulation cell a charge of +1",)


def test_only_what_a_twist_needs_is_read(copy, monkeypatch):
    for path in copy.glob("wfc[23].*"):
        path.unlink()
    asked = []
    read = espresso_waves.WaveFiles.read
    monkeypatch.setattr(
        espresso_waves.WaveFiles, "read", lambda *keys: asked.append(keys[1:]) or read(*keys)
    )
    assert imported(copy, ecp="ccecp", supercell=[1, 1, 1], twists=[0, 0, 0])[0].system.up == 4
    assert asked == [(0, 0, (0, 1, 2, 3))]
    with pytest.raises(InputError, match=r"lacks the orbitals of k-point \d, in wfc\d.dat"):
        imported(copy, ecp="ccecp")


@pytest.mark.parametrize("name", ["..", "../x.xml", XML, "wfc1.*"])
def test_any_part_of_the_output_names_the_folder(silicon, name):
    path = next(silicon.glob(name)) if "*" in name else silicon / name
    assert imported(path, ecp="ccecp")[0].system.electrons == 64


def test_an_outdir_with_two_runs_and_a_lone_xml_are_refused(copy):
    other = shutil.copytree(copy, copy.with_name("y.save"))
    with pytest.raises(InputError, match=r"Name one of x\.save, y\.save"):
        imported(copy.parent, ecp="ccecp")
    with pytest.raises(InputError, match=r"Name its folder PREFIX\.save"):
        imported((other / XML).rename(copy.with_name("z.xml")), ecp="ccecp")
    with pytest.raises(InputError, match=f"lacks {XML}"):
        imported(other, ecp="ccecp")


def test_a_stale_or_cut_wave_file_is_refused(copy):
    first, second = sorted(copy.glob("wfc*"))[:2]
    whole = first.read_bytes()
    shutil.copy(second, first)
    with pytest.raises(InputError, match=r"wfc1.* is left from another run"):
        imported(copy, ecp="ccecp")
    for size in (0, 100, len(whole) - 8):
        first.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"wfc1.* is truncated or damaged"):
            imported(copy, ecp="ccecp")


@pytest.mark.parametrize(
    ("pattern", "new", "message"),
    [
        ("<uspp>false", "<uspp>true", "made with ultrasoft potentials"),
        ("<paw>false", "<paw>true", "made with PAW potentials"),
        ("</band_structure>.*", "", "not well formed"),
        ("<qes:espresso", '<!DOCTYPE a [<!ENTITY b "c">]>\n<qes:espresso', "DOCTYPE"),
        ("<a3>[^<]*", "<a3>0 0 0", "truncated or damaged|no volume"),
        (r"(<eigenvalues[^>]*>)\s*\S+", r"\1 NaN", "NaN"),
    ],
)
def test_an_xml_that_cannot_be_used_is_refused_by_its_cause(copy, pattern, new, message):
    edit(copy / XML, pattern, new)
    with pytest.raises(InputError, match=message):
        imported(copy, ecp="ccecp")


def test_spinors_are_refused(pw):
    with pytest.raises(InputError, match="spinors"):
        imported(pw(SILICON, "automatic\n1 1 1 0 0 0", "noncolin=.true.", cutoff=6), ecp="ccecp")


@pytest.mark.parametrize("system", [{}, {"ecp": "bfd"}, {"ecp": "ccecp-he"}])
def test_another_potential_than_the_folders_is_refused_with_the_right_one(silicon, system):
    with pytest.raises(InputError, match=r"made with Si\.upf.*write `Si: ccecp`"):
        imported(silicon, **system)


def test_a_softer_potential_of_the_same_valence_needs_its_own_table(pw, tmp_path):
    hard = library.ecp("ccecp", "Si")
    soft = Pseudopotential(10, hard.terms * [1, 1, 0.85, 1])
    folder = pw(SILICON, "gamma", ecps={"Si": soft})
    with pytest.raises(InputError, match="neither ccecp nor bfd"):
        imported(folder, ecp="ccecp")
    (tmp_path / "Si.xml").write_text(table_of("Si", soft))
    assert imported(folder, ecp={"file": str(tmp_path / "Si.xml")})[0].system.electrons == 8


def test_without_its_upf_the_valence_and_the_name_are_checked(copy):
    (copy / "Si.upf").unlink()
    assert imported(copy, ecp="bfd")[0].warnings == ()
    with pytest.raises(InputError, match=r"valence of 8 in the cell, and the input's have 28"):
        imported(copy)
    edit(copy / XML, r"Si\.upf", "Si.ccECP.upf")
    assert imported(copy, ecp="ccecp")[0].warnings == ()
    assert "by its name is not the input's bfd" in imported(copy, ecp="bfd")[0].warnings[0]


def test_a_geometry_beside_the_folder_may_have_any_images_but_no_other_atoms(silicon):
    system = {"units": "angstrom", "ecp": "ccecp", "lattice": (5.429 * FCC).round(4).tolist()}
    atoms = [["Si", 0, 2.7147, 2.7147], ["Si", 1.357, 1.357, 1.357]]
    assert imported(silicon, atoms=atoms, **system)[0].system.electrons == 64
    with pytest.raises(InputError, match="from the nearest Si of the orbital file"):
        imported(silicon, atoms=[atoms[0], ["Si", 1.4, 1.357, 1.357]], **system)
