"""The charge and spin that come with a geometry: used, or named as not used."""

from pathlib import Path

import pytest

from pyqmc_mpi.input import input_yaml

OH = "O 0 0 0\nH 0 0 0.964\n"
O2 = "O 0 0 0\nO 0 0 1.208\n"


@pytest.fixture
def read_xyz(read):
    def run(comment, rows=OH, keys="", rest=""):
        Path("m.xyz").write_text(f"2\n{comment}\n{rows}", encoding="utf-8")
        return read(f"system: {{xyz: m.xyz, {keys}}}\n{rest}")

    return run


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
        "-1 1 hydroxide",
        "-1 1 -75.38",
        "charge=-1 multiplicity=1",
        "Charge = -1 Multiplicity = 1",
        "hydroxide; charge: -1, mult: 1.",
        "charge -1 spin multiplicity 1",
        "CHARGE=1- MULT=singlet",
        "total_charge=-1.0 spin_multiplicity=1 energy=-75.4",
        'Properties=species:S:1:pos:R:3 charge="-1" spin=0 pbc="F F F"',
        '{"molecular_charge": -1, "molecular_multiplicity": 1}',
        "charge/multiplicity: -1 1",
        "Charge and multiplicity = -1, 1",
        "* xyz -1 1",
        "--chrg -1 --uhf 0",
        "CSD_code = ABC | q = -1 | S = 0 | MND = 1",
        "chg=-1,2S+1=1",
        "charge=-1,mult=1",
        "ICHARG=-1 MULT=1",
    ],
)
def test_spellings_of_hydroxide(read, read_xyz, comment):
    source = read_xyz(comment)
    assert state(source) == (-1, 0)
    assert source.notes == ("Using charge -1 and multiplicity 1, taken from m.xyz.",)
    assert source.warnings == ()
    assert read(input_yaml(source.settings)).settings == source.settings


@pytest.mark.parametrize(
    "comment",
    [
        "0 3",
        "mult=3",
        "2S=2",
        "uhf=2",
        "o2, neutral, 2 unpaired",
        "charge 0 unpaired 2",
        "spin=triplet",
        "charge=0 S=1",
        "spin=2 multiplicity=3",
        "spin=1 multiplicity=3",
    ],
)
def test_spellings_of_a_triplet(read_xyz, comment):
    source = read_xyz(comment, O2)
    assert (state(source), source.warnings) == ((0, 2), ())


@pytest.mark.parametrize(
    ("comment", "rows", "spin", "reading"),
    [
        ("spin=2", O2, 2, "2S"),
        ("charge=0 spin=3", O2, 2, "the multiplicity"),
        ("charge=-1 spin=1", OH, 0, "the multiplicity"),
        ("spin=1", OH, 1, "2S"),
        ("spin=2", OH, 1, "the multiplicity"),
    ],
)
def test_a_bare_spin_is_never_read_in_silence(read_xyz, comment, rows, spin, reading):
    source = read_xyz(comment, rows)
    assert state(source)[1] == spin
    assert f"is read as {reading}" in source.warnings[0]
    assert read_xyz(comment, rows, f"spin: {spin}").warnings == ()


@pytest.mark.parametrize("comment", ["spin=3/2", "spin = 1.5"])
def test_a_half_integer_spin_is_s(read_xyz, comment):
    assert state(read_xyz(comment)) == (0, 3)


@pytest.mark.parametrize(
    "comment",
    [
        "-75.393",
        "-75.393 0.0012",
        "12 340",
        "2019 1",
        "1.5 2.5",
        "1 2 3",
        "i = 1, time = 0.5, E = -75.3",
        " energy: -4.43 gnorm: 0.0002 xtb: 6.5.1",
        "UHF/6-31G* charge-transfer state 2",
        "UHF 6-31G",
        "S66 no. 1; fragments are atoms 1-3 and 4-6",
        "2024-01-02",
        "doublet",
        "0",
        "OH X2Sigma+ 6-31+G*",
        "OH from NO3-",
        'dipole="0 -1 0" shift = -1',
        "smiles=[O-][OH2+]",
        "nelec=9 magmom=0.98",
    ],
)
def test_other_comments_say_nothing(read_xyz, comment):
    source = read_xyz(comment)
    assert (state(source), source.notes, source.warnings) == ((0, None), (), ())


@pytest.mark.parametrize(
    "comment",
    [
        "-1 2",
        "0 1",
        "charge=0.5",
        "charge=-1 charge=0",
        "charge=-1 multiplicity=2",
        "charge=40",
        "hydroxide anion",
        "a quartet",
        "hydroxide -1 1",
        "1,3 isomer",
        "-1.0 1.0",
        "q=-1",
        "ion_charge_state=-1",
        "-1",
        "1",
        "1 -1",
        "-75.4 -1 1",
        "E=-75.4 -1 1",
        "-1 charge, 1 multiplicity",
        "OH-",
        "OH(-), optimised",
        "OH^2+",
        "OH\N{SUPERSCRIPT MINUS}",
        "smiles=[OH-]",
        "hydroxide ion",
        "nelec=10",
        "nalpha=6 nbeta=3",
        "total_magnetization=2.98",
        "Ms=3/2",
    ],
)
def test_doubtful_words_are_named_and_not_used(read_xyz, comment):
    source = read_xyz(comment)
    assert (state(source), source.notes) == ((0, None), ())
    (warning,) = source.warnings
    assert warning.startswith("in.yaml:1: system.xyz: m.xyz says `") and "not used" in warning


def test_charges_in_a_column_are_named(read_xyz):
    rows = "O 0 0 0 -1.0\nH 0 0 0.964 0.0\n"
    (warning,) = read_xyz("Properties=species:S:1:pos:R:3:initial_charges:R:1", rows).warnings
    assert "initial_charges, which add up to -1" in warning


@pytest.mark.parametrize(
    ("keys", "expected", "named"),
    [
        ("charge: -1", (-1, 0), None),
        ("spin: 0", (-1, 0), None),
        ("charge: 0", (0, None), "`charge: 0`"),
        ("charge: 1, spin: 2", (1, 2), "`charge: 1`"),
        ("spin: 2", (-1, 2), "`spin: 2`"),
        ("spin: 1", (0, 1), "the charge is not used"),
    ],
)
def test_the_input_wins_and_a_conflict_is_named(read_xyz, keys, expected, named):
    source = read_xyz("-1 1", keys=keys)
    assert state(source) == expected
    assert len(source.warnings) == (1 if named else 0)
    for warning in source.warnings:
        assert "m.xyz gives charge -1 and multiplicity 1" in warning and named in warning


@pytest.mark.parametrize(
    "block", [f"2\n-1 1\n{OH}", f"-1 1\n{OH}", f"# charge=-1 mult=1\n{OH}", "-1 1\nO\nH 1 0.964"]
)
def test_pasted_blocks(read, block):
    rows = block.replace("\n", "\n    ")
    assert state(read(f"system:\n  units: angstrom\n  atoms: |\n    {rows}")) == (-1, 0)


def test_stored_orbitals_keep_their_own_state(read_xyz):
    source = read_xyz("-1 1", rest="wavefunction: {orbitals: {file: oh.molden}}")
    assert "charge" not in source.settings.system.model_fields_set
    assert "not the charge -1 and multiplicity 1 in m.xyz" in source.notes[0]
