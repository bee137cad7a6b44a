"""The charge and spin that a geometry states in fields and columns."""

import re
from pathlib import Path

import pytest

from pyqmc_mpi import InputError
from pyqmc_mpi.input import input_yaml

OH = "O 0 0 0\nH 0 0 0.964\n"
O2 = "O 0 0 0\nO 0 0 1.208\n"
CELL = 'Lattice="3 0 0 0 3 0 0 0 3"'


@pytest.fixture
def read_xyz(read):
    def run(comment, rows=OH, keys="", rest=""):
        Path("m.xyz").write_text(f"2\n{comment}\n{rows}", encoding="utf-8")
        return read(f"system: {{xyz: m.xyz, {keys}}}\n{rest}")

    return run


def column(name, rows, values, comment=""):
    """The comment line and the rows of a file with one more column."""
    width = len(str(values[0]).split())
    lines = [f"{row} {value}\n" for row, value in zip(rows.splitlines(), values, strict=True)]
    return f"Properties=species:S:1:pos:R:3:{name}:R:{width} {comment}", "".join(lines)


def state(source):
    return source.settings.system.charge, source.settings.system.spin


@pytest.mark.parametrize(
    "comment",
    [
        "-1 1",
        "  -1\t1  ",
        "-1,1",
        "# -1 1",
        "\N{MINUS SIGN}1 1",
        "-1 0",
        "charge=-1 multiplicity=1",
        "Charge = -1 Multiplicity = 1",
        "Bob's hydroxide (charge=-1,mult=1)",
        "hydroxide; charge: -1, mult: 1.",
        "total_charge=-1.0 spin_multiplicity=1 energy=-75.4",
        'Properties=species:S:1:pos:R:3 charge="-1" spin=0 pbc="F F F"',
        '{"molecular_charge": -1, "molecular_multiplicity": 1}',
    ],
)
def test_spellings_of_hydroxide(read, read_xyz, comment):
    source = read_xyz(comment)
    assert state(source) == (-1, 0)
    assert source.notes == ("Using charge -1 and multiplicity 1, taken from m.xyz.",)
    assert source.warnings == ()
    assert read(input_yaml(source.settings)).settings == source.settings


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [
        (("0 3", O2), (0, 2)),
        (("2S=2", O2), (0, 2)),
        (("magmom=-1.998", O2), (0, 2)),
        (("spin=1 multiplicity=3", O2), (0, 2)),
        (("spin=1.5", OH), (0, 3)),
        (column("initial_charges", OH, [-1.0, 0.0]), (-1, None)),
        (column("charge", OH, [-1.21, 0.2], "charge=-1"), (-1, None)),
        (column("initial_charges", OH, [0, 0], "charge=-1"), (-1, None)),
        (column("initial_magmoms", O2, [1, 1]), (0, 2)),
        (column("magmoms", OH, [-1.03, 0.03]), (0, 1)),
        (column("initial_magmoms", O2, ["0.6 0.8 0", "0.6 0.8 0"]), (0, 2)),
        (column("initial_magmoms", O2, [0, 0]), (0, None)),
        (column("magmoms", O2, [0.001, 0.002], CELL), (0, None)),
    ],
)
def test_fields_and_columns(read_xyz, geometry, expected):
    source = read_xyz(*geometry)
    assert (state(source), source.warnings) == (expected, ())


@pytest.mark.parametrize(
    "comment",
    [
        "scan s=1 c=2",
        "m=3 c=1",
        "-75.393 0.0012",
        "12 340",
        "1 2 3",
        "1,3 isomer",
        "=== i = 1, time = 0.5, E = -75.3 ===",
        "UHF: -75.39 charge-transfer state 2",
        "2024-01-02",
        "OH from NO3-",
    ],
)
def test_prose_says_nothing(read_xyz, comment):
    source = read_xyz(comment)
    assert (state(source), source.notes, source.warnings) == ((0, None), (), ())


@pytest.mark.parametrize(
    "comment", ["hydroxide anion", "q=-1 S=0", "3 unpaired", "point charge=1", "-1 1 hydroxide"]
)
def test_prose_about_a_state_is_named_as_unread(read_xyz, comment):
    source = read_xyz(comment)
    assert state(source) == (0, None) and "not read as a charge or spin" in source.warnings[0]
    assert read_xyz(comment, keys="charge: -1").warnings == ()


@pytest.mark.parametrize(
    ("geometry", "keys", "cause"),
    [
        (("-1 2",), "", "10 electrons cannot have that spin"),
        (("multiplicity=2",), "charge: -1", "10 electrons cannot have that spin"),
        (("charge=-1 charge=0",), "", "contradict each other"),
        (("-1 1",), "charge: 0", "system.charge: m.xyz contradicts this"),
        (("-1 1",), "spin: 2", "system.spin: m.xyz contradicts this.*`spin: 0`"),
        (("charge=-1",), "spin: 1", "impossible with 10 electrons.*charge -1, taken from m.xyz"),
        (("charge=40",), "", "no electrons.*taken from m.xyz"),
        (column("initial_charges", OH, [-1, 0], "charge=0"), "", "contradict each other"),
        (column("initial_magmoms", O2, [1, 1], "multiplicity=1"), "", "contradict each other"),
        (column("final_magmom", O2, ["0 0 1", "0 1 0"], CELL), "", "not along one axis"),
        (column("initial_magmoms", O2, [2, -2]), "spin: 2", "m.xyz contradicts this"),
        (column("initial_magmoms", O2, [1, 1]), "moments: [1, -1]", "contradicts `spin: 2`"),
    ],
)
def test_a_contradiction_is_an_error(read_xyz, geometry, keys, cause):
    with pytest.raises(InputError) as caught:
        read_xyz(*geometry, keys=keys)
    assert re.match(f"in.yaml:1: .*{cause}", str(caught.value))


@pytest.mark.parametrize(
    ("geometry", "key", "expected"),
    [
        (("spin=1", O2), "spin: 2", (0, 2)),
        (("spin=triplet", O2), "spin: 2", (0, 2)),
        (("charge=0.5", OH), "charge: -1", (-1, None)),
        (column("initial_magmoms", O2, [0.6, 0.6]), "spin: 2", (0, 2)),
    ],
)
def test_a_doubt_asks_for_the_key_that_settles_it(read_xyz, geometry, key, expected):
    with pytest.raises(InputError, match=f"Write `{key.split(':')[0]}` under `system`"):
        read_xyz(*geometry)
    assert state(read_xyz(*geometry, keys=key)) == expected


@pytest.mark.parametrize(
    ("geometry", "keys", "moments", "spin", "method"),
    [
        (column("initial_magmoms", O2, [2, -2]), "", [2, -2], 0, "uhf"),
        (column("initial_magmoms", O2, [3, -1]), "", [3, -1], 2, "uhf"),
        (column("initial_magmoms", O2, [1, 1]), "", None, 2, None),
        (column("initial_magmoms", O2, [2, -2], CELL), "", [2, -2], None, None),
        (column("magmoms", O2, [1.2, 1.2], f"{CELL} magmom=2.4"), "", [1.2, 1.2], None, None),
        (column("magmoms", O2, ["0 -.6 -.8", "0 1.2 1.6"], CELL), "", [-1, 2], None, None),
        (column("magmoms", O2, [1, 1], CELL), "moments: [1, -1]", [1, -1], None, None),
        (column("initial_magmoms", O2, [0, 0], CELL), "", None, None, None),
        (("", O2), "moments: [-1, -1]", [-1, -1], 2, "uhf"),
        (("", O2), "moments: [0, 0]", [0, 0], 0, None),
        (("", O2), "moments: [0.8, 0.8], spin: 2", [0.8, 0.8], 2, "uhf"),
    ],
)
def test_starting_moments(read, read_xyz, geometry, keys, moments, spin, method):
    settings = read_xyz(*geometry, keys=keys).settings
    assert (settings.system.moments, settings.system.spin) == (moments, spin)
    assert settings.wavefunction.orbitals.method == method
    assert read(input_yaml(settings)).settings == settings


@pytest.mark.parametrize(
    ("comment", "keys", "orbitals", "cause"),
    [
        ("", "moments: [1]", "", "expected 2 numbers"),
        (CELL, "moments: [1, -1, 1, -1], supercell: [2, 1, 1]", "", "2 numbers.*`supercell`"),
        ("", "moments: [1, -1], spin: 2", "", "contradicts `spin: 2`"),
        ("", "moments: [1, 0]", "", "16 electrons cannot have that spin"),
        ("", "moments: [0.6, 0.6]", "", "no whole spin"),
        ("", "moments: [1, -1]", "method: rhf", "restricted orbitals cannot"),
        ("", "moments: [1, -1]", "occupations: {Ag: 2}", "break the symmetry"),
        (CELL, "moments: [1, -1]", "restricted: true", "all 0"),
    ],
)
def test_moments_that_cannot_be(read_xyz, comment, keys, orbitals, cause):
    with pytest.raises(InputError, match=cause):
        read_xyz(comment, O2, keys, f"wavefunction: {{orbitals: {{{orbitals}}}}}")


@pytest.mark.parametrize(
    "block", [f"2\n-1 1\n{OH}", f"-1 1\n{OH}", f"# charge=-1 mult=1\n{OH}", "-1 1\nO\nH 1 0.964"]
)
def test_pasted_blocks(read, block):
    rows = block.replace("\n", "\n    ")
    assert state(read(f"system:\n  units: angstrom\n  atoms: |\n    {rows}")) == (-1, 0)


def test_the_charge_of_a_cell_may_be_that_of_each_copy_in_a_supercell(read_xyz):
    comment = f"{CELL} charge=-1"
    assert state(read_xyz(comment))[0] == -1
    with pytest.raises(InputError, match="may mean `charge: -2` or `charge: -1`"):
        read_xyz(comment, keys="supercell: [2, 1, 1]")
    for charge in (-1, -2):
        assert state(read_xyz(comment, keys=f"supercell: [2, 1, 1], charge: {charge}"))[0] == charge
