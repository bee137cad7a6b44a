"""Atoms in the input and in XYZ files, and the physical slips in them."""

import re
from pathlib import Path

import numpy as np
import pytest

from pyqmc_mpi.errors import InputError

ROWS = "O 0.0 0.0 0.1173\nH 0.0 0.7572 -0.4692\nH 0.0 -0.7572 -0.4692\n"
XYZ = "3\nwater, in Å\n" + ROWS
IN_BOHR = np.array([[0, 0, 0.221665], [0, 1.430901, -0.886659], [0, -1.430901, -0.886659]])
FROM_FILE = "seed: 1\nsystem:\n  xyz: w.xyz\n"


def inline(rows, units="angstrom", extra=""):
    block = "".join(f"    {row}\n" for row in rows.splitlines())
    return f"system:\n  units: {units}\n  atoms: |\n{block}  {extra}\n"


def assert_water(source):
    system = source.settings.system
    assert [(a.symbol, a.ghost) for a in system.atoms] == [("O", False), *[("H", False)] * 2]
    np.testing.assert_allclose([a.position for a in system.atoms], IN_BOHR, atol=1e-6)
    assert (system.units, system.xyz, source.warnings) == ("bohr", None, ())


TABLES = {
    "clean": XYZ,
    "no header": ROWS,
    "no comment line": "3\n" + ROWS,
    "blank comment": "3\n\n" + ROWS,
    "comment like an atom": "3\n1 2 3 4\n" + ROWS,
    "blank lines": "\n" + XYZ.replace("\n", "\n\n"),
    "tabs": XYZ.replace(" ", "\t"),
    "commas": ROWS.replace(" ", ","),
    "lower case": XYZ.lower(),
    "atomic numbers": XYZ.replace("O ", "8 ").replace("H ", "1 "),
    "labels": XYZ.replace("O ", "O1 ").replace("H ", "H_2 "),
    "fortran": XYZ.replace("0.1173", "1.173D-1"),
    "typeset minus": XYZ.replace("-", "\N{MINUS SIGN}"),
    "extra columns": ROWS.replace("\n", " 1.0 0.5 0.5 0.5 frozen\n"),
    "extended": "3\nProperties=species:S:1:pos:R:3:q:R:1\n" + ROWS.replace("\n", " 0.3\n"),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables_in_a_file_and_pasted(read, form):
    Path("w.xyz").write_bytes(TABLES[form].encode())
    assert_water(read(FROM_FILE))
    assert_water(read(inline(TABLES[form])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_xyz_from_windows(read, encoding):
    Path("w.xyz").write_bytes(XYZ.replace("\n", "\r\n").encode(encoding))
    assert_water(read(FROM_FILE))


@pytest.mark.parametrize(
    "atoms",
    [
        "; ".join(ROWS.splitlines()),
        "".join(f"\n    {row}" for row in ROWS.splitlines()),
        "".join(f"\n    - {row}" for row in ROWS.splitlines()),
        "".join(f"\n    - [{row}]" for row in ROWS.splitlines()),
        "".join(f"\n    - [{r[0]}, [{r[2:].replace(' ', ', ')}]]" for r in ROWS.splitlines()),
    ],
)
def test_other_forms_of_atoms(read, atoms):
    assert_water(read(f"system:\n  units: Å\n  atoms: {atoms}"))


def test_xyz_in_bohr_needs_units(read, refusal):
    rows = (f"{symbol} {x} {y} {z}\n" for symbol, (x, y, z) in zip("OHH", IN_BOHR, strict=True))
    Path("w.xyz").write_text("3\nin Bohr\n" + "".join(rows))
    assert "mentions bohr" in refusal(FROM_FILE)
    assert_water(read(FROM_FILE + "  units: bohr"))


@pytest.mark.parametrize("label", ["ghost-He", "GHOST_he", "X-He", "@He", "Gh(He)", "He-Bq", "X-2"])
def test_ghosts(read, label):
    atoms = read(inline(f"Xe 0 0 0\n{label} 0 0 0.1")).settings.system.atoms
    assert [(atom.symbol, atom.ghost) for atom in atoms] == [("Xe", False), ("He", True)]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", 1, "no atoms"),
        (XYZ.replace("3\n", "4\n", 1), 1, "counts 4 atoms, but 3"),
        (XYZ + XYZ, 6, "second geometry"),
        (XYZ.replace(".", ","), 3, "with a point"),
        (XYZ.replace("O ", "Ox "), 3, "Did you mean `O`?"),
        (XYZ.replace("O ", "X "), 3, "ghost-He"),
        (XYZ.replace(" 0.7572", ""), 4, "an element and x, y, z"),
        (XYZ.replace("O ", "O 8.0 ").replace("H ", "H 1.0 "), 3, "nuclear charge"),
        ("1 8 0 0 0\n2 1 0 0 1\n", 1, "row number"),
        (ROWS.replace("\n", " ", 1), 1, "two atoms share a line"),
        ("3\nProperties=species:S:1:q:R:1:pos:R:3\n" + ROWS, 3, "an element and x, y, z"),
        pytest.param("H 0 0 0\n" * 1001, 1, "limit of 1000", id="too many"),
    ],
)
def test_bad_xyz(refusal, text, line, cause):
    Path("w.xyz").write_bytes(text.encode())
    message = refusal(FROM_FILE)
    assert message.startswith(f"in.yaml:3: system.xyz: {Path.cwd() / 'w.xyz'}:{line}: ")
    assert cause in message


@pytest.mark.parametrize(
    ("text", "start", "cause"),
    [
        (FROM_FILE, "3: system.xyz", "No such file"),
        ("system: {atoms: [[H, 0, 0, 0]]}", "1: system.units", "`units: bohr`"),
        ("system: {units: bohr, atoms: [[H, 0, 0, 1,4]]}", "1: system.atoms[0]", "not a comma"),
        ("start_from: a\nsystem: {units: bohr}", "2: system.units", "no effect"),
        (inline(ROWS, extra="xyz: w.xyz"), "7: system.xyz", "Keep one"),
        (inline(ROWS.replace("-0.7572", "y")), "6: system.atoms[2]", "expected a number"),
        (inline(ROWS.replace("-0.7572", "0.7572")), "3: system.atoms[2]", "coincide"),
        (inline(ROWS, "bohr"), "3: system.atoms", "write `units: angstrom`"),
        (inline("C 0 0 0\nO 0 0 0.113"), "3: system.atoms[1]", "far closer"),
        (inline("H 0 0 0\nH 0 0 1e308"), "3: system.atoms[1]", "past the limit"),
        (inline("X-H 0 0 0"), "3: system.atoms", "every atom is a ghost"),
        (inline(ROWS, extra="spin: 1"), "7: system.spin", "Use 0 or 2"),
        (inline(ROWS, extra="spin: 12"), "7: system.spin", "impossible with 10"),
        (inline(ROWS, extra="multiplicity: 1"), "7: system.multiplicity", "minus 1"),
        (inline(ROWS, extra="charge: 10"), "7: system.charge", "no electrons"),
        (inline(ROWS, extra="charge: -4000"), "1: system", "limit of 4000"),
    ],
)
def test_bad_systems(refusal, text, start, cause):
    message = refusal(text)
    assert message.startswith(f"in.yaml:{start}")
    assert cause in message


@pytest.mark.parametrize(
    ("rows", "units", "advice"),
    [
        ("H 0 0 0\nH 0 0 0.74", "bohr", "`units: angstrom`"),
        ("Li 0 0 0\nH 0 0 1.595", "bohr", "`units: angstrom`"),
        ("H 0 0 0\nH 0 0 1.4", "angstrom", "`units: bohr`"),
        ("O 0 0 0\nH 0 1.43 1.11\nH 0 -1.43 1.11", "angstrom", "`units: bohr`"),
    ],
)
def test_suspicious_distances_give_a_warning(read, rows, units, advice):
    (warning,) = read(inline(rows, units)).warnings
    assert warning.startswith("in.yaml:3: system.atoms") and advice in warning


@pytest.mark.parametrize(
    ("rows", "units"),
    [
        ("H 0 0 0\nH 0 0 2.6", "bohr"),
        ("H 0 0 0\nH 0 0 1.4\nH 0 0 1000\nH 0 0 1001.4", "bohr"),
        ("He 0 0 0\nHe 0 0 2.97", "angstrom"),
        ("N 0 0 0\nN 0 0 1.098", "angstrom"),
        ("Li 0 0 0\nLi 0 0 2.673", "angstrom"),
        ("Na 0 0 0\nCl 0 0 2.361", "angstrom"),
        ("H 0 0 -1.66\nC 0 0 -0.6\nC 0 0 0.6\nH 0 0 1.66", "angstrom"),
    ],
)
def test_real_geometries_pass_in_silence(read, rows, units):
    assert read(inline(rows, units)).warnings == ()


def solid(lattice, *atoms, units="angstrom"):
    return f"system: {{units: {units}, lattice: {lattice}, atoms: {list(atoms)}, ecp: ccecp}}"


CUBE = [[4, 0, 0], [0, 4, 0], [0, 0, 4]]
FCC = [[0, 1.785, 1.785], [1.785, 0, 1.785], [1.785, 1.785, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (solid(FCC, "C 0 0 0", "C 0.25 0.25 0.25"), "0.433 angstrom apart, far.*not fractions"),
        (solid(CUBE, "H 0 0 0", "H 0.2 0.2 0.2"), "0.3464 angstrom apart, far"),
        (solid(FCC, "C 0 0 0", "C 0.8925 0.8925 0.8925", units="bohr"), "`units: angstrom`"),
        (solid(CUBE, "C 0 0 0", "C 4 -8 40"), "coincide"),
        (solid(CUBE, "C 0.1 0 0", "O 3.9 0 0", "C 2 2 2"), r"1 \(C\) and 2 \(O\) are 0.2 "),
        # Its shortest vector is the second row less seven times the first.
        (solid([[4, 0, 0], [28, 0.3, 0], [0, 0, 4]], "C 0 0 0"), "its image.* 0.3 angstrom"),
        (solid([[4, 0, 0], [28, 4, 0], [0, 36, 4]], "C 0 0 0", "C 0 0.2 4"), "are 0.2 angstrom"),
    ],
)
def test_a_cell_is_checked_between_nearest_images(refusal, text, cause):
    assert re.search(cause, refusal(text))


def test_only_a_doubtful_cell_gives_a_warning(read):
    wide = [[1.89 * x for x in row] for row in FCC]
    assert "`units: bohr`" in read(solid(wide, "C 0 0 0", "C 1.687 1.687 1.687")).warnings[0]
    assert read(solid(FCC, "C 0 0 0", "C 0.8925 0.8925 8.0325")).warnings == ()
    for symbol in "Ar", "K":
        assert read(solid(CUBE, f"{symbol} 0 0 0")).warnings == ()


def test_later_errors_about_atoms_point_to_the_xyz_key(read):
    Path("w.xyz").write_text(ROWS)
    error = read(FROM_FILE).locate(InputError("differs.", ("system", "atoms", 1)))
    assert str(error).startswith("in.yaml:3: ")
