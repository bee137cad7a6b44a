"""Extended XYZ, cells, and lines after the atoms."""

from pathlib import Path

import numpy as np
import pytest

from input.test_geometry import FROM_FILE, ROWS, XYZ, assert_water, inline
from pyqmc_mpi.system import BOHR_PER_ANGSTROM

CELL = 'Lattice="4.0 0 0 0 4.0 0 0 0 4.0"'
SKEWED = 'Lattice="4 0 0 1 5 0 2 3 6"'
QM9_TAIL = "1671.4\t3803.6\t3907.6\nO\tO\t\nInChI=1S/H2O/h1H2\tInChI=1S/H2O/h1H2\n"


def with_columns(properties, layout):
    rows = [line.split(maxsplit=1) for line in ROWS.splitlines()]
    lines = [layout.format(s=s, z={"O": 8, "H": 1}[s], xyz=xyz) for s, xyz in rows]
    return "\n".join(["3", f"energy=-76.4 Properties={properties}", *lines])


MOLECULES = {
    "QM9": "3\ngdb 3\t799.58\t437.9\n" + ROWS.replace("0.1173", "1.173*^-1\t-0.58") + QM9_TAIL,
    "frequencies like an atom": XYZ + "65.0000 80.1 90.2 95.3\n",
    "words after": XYZ + "\nEnergy -76.4\ndipole 0.0 0.0 1.85\nEND\n",
    "no pbc": f'3\n{CELL} pbc="F F F"\n{ROWS}',
    "no pbc, as a list": f"3\npbc = [False, False, False] {CELL}\n{ROWS}",
    "empty cell": f'3\nLattice="0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0"\n{ROWS}',
    "a cell in words": f"3\ncut from the unit cell of ice, box 2\n{ROWS}",
    "positions first": with_columns("pos:R:3:species:S:1", "{xyz} {s}"),
    "forces first": with_columns("species:S:1:forces:R:3:pos:R:3", "{s} 1.0 2.0 3.0 {xyz}"),
    "row numbers": with_columns('"id:I:1:Z:I:1:pos:R:3"', "7 {z} {xyz}"),
    "quoted text": with_columns("tag:S:1:species:S:1:pos:R:3", '"a #b" {s} {xyz}'),
}


@pytest.mark.parametrize("form", MOLECULES)
def test_molecules(read, form):
    Path("w.xyz").write_text(MOLECULES[form], encoding="utf-8")
    assert_water(read(FROM_FILE))
    assert_water(read(inline(MOLECULES[form])))


@pytest.mark.parametrize(
    "text",
    [
        f"3\npbc='0 1 1'\n{ROWS}",
        f"3\n# CELL(abcABC): 4.0 4.0 4.0 90.0 90.0 90.0\n{ROWS}",
        f'3\nLattice="4.0D0 0 0 0 4.0D0 0 0 0 4.0D0"\n{ROWS}',
        f'3\nLattice="4.0 4.0 4.0"\n{ROWS}',
        f"3\nProperties=species:S:1:pos:R:3 Bob's {CELL}\n{ROWS}",
        f"3\nPBC T T T\n{ROWS}",
        XYZ + "VEC1 4.0 0.0 0.0\n",
        ROWS + "Tv 4.0 0.0 0.0\n",
    ],
)
def test_other_cells_are_refused_by_name(refusal, text):
    Path("w.xyz").write_text(text, encoding="utf-8")
    assert "periodic cell in a form that is not read" in refusal(FROM_FILE)
    assert "periodic cell in a form that is not read" in refusal(inline(text))


@pytest.mark.parametrize("flags", ['"F F T"', "[False, True, False]"])
def test_a_slab_is_refused(refusal, flags):
    Path("w.xyz").write_text(f"3\n{CELL} pbc={flags}\n{ROWS}")
    assert "w.xyz:2: `pbc` makes this a slab" in refusal(FROM_FILE)


@pytest.mark.parametrize(
    "comment",
    [
        SKEWED,
        f'{SKEWED} Properties=species:S:1:pos:R:3 pbc="T T T" stress="1 2 3 4 5 6"',
        f"Bob's ice, {SKEWED} non-periodic=F",
        f"{SKEWED} pbc=[T, T, T]",
        "Lattice=[[4,0,0],[1,5,0],[2,3,6]] pbc=[T,T,T]",
        "lattice = [ [4, 0, 0], [1, 5, 0], [2, 3, 6.0] ] pbc=T",
        'Lattice="_JSON [[4, 0, 0], [1, 5, 0], [2, 3, 6]]" more="_JSON {\\"a\\": true}"',
    ],
)
def test_extended_xyz_gives_its_lattice(read, comment):
    text = f"3\n{comment}\n{ROWS}"
    Path("w.xyz").write_text(text, encoding="utf-8")
    for source in read(FROM_FILE), read(inline(text)):
        lattice = np.array(source.settings.system.lattice) / BOHR_PER_ANGSTROM
        assert lattice == pytest.approx(np.array([[4, 0, 0], [1, 5, 0], [2, 3, 6]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (XYZ.replace("3", "2", 1) + QM9_TAIL, "counts 2 atoms, but 3"),
        (XYZ.replace("3", "4", 1) + QM9_TAIL, "counts 4 atoms"),
        (XYZ + "H 0 1\n", "counts 3 atoms, but 4"),
        (XYZ + "1 0 0 3\n", "counts 3 atoms, but 4"),
        (XYZ + "water 2\n" + ROWS, "counts 3 atoms"),
        (XYZ + QM9_TAIL + XYZ + QM9_TAIL, "second geometry"),
        (XYZ + "1\n\nHe 0 0 0\n", "second geometry"),
        (with_columns("species:S:1:forces:R:3", "{s} {xyz}"), "pos:R:3"),
        (with_columns("species:S:1:pos:R:3:wide:R:999999999", "{s} {xyz}"), "pos:R:3"),
        (with_columns("species:S:1:pos:R:3:charges:R:1", "{s} {xyz}"), "column `charges`"),
        (f"1001\n{CELL}\n" + 1001 * "H 0 0 0\n", "limit of 1000"),
        ("O 0.0 1 0.0 1 0.1 1\nH 0.0 1 0.8 1 -0.5 1\n", "MOPAC"),
    ],
    ids=lambda value: value[:20],
)
def test_atoms_are_never_dropped_or_misread(refusal, text, cause):
    Path("w.xyz").write_text(text, encoding="utf-8")
    assert cause in refusal(FROM_FILE)


def test_an_atom_in_place_of_the_comment_is_named(read):
    Path("w.xyz").write_text("2\n" + ROWS)
    assert "looks like an atom" in read(FROM_FILE).warnings[0]
