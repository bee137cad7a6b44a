"""CIF and POSCAR files: the crystal that they describe, or the reason why it is in doubt."""

import re
from collections import Counter
from pathlib import Path

import gemmi
import numpy as np
import pytest

from pyqmc_mpi import InputError
from pyqmc_mpi.system import BOHR_PER_ANGSTROM

NAME = "_symmetry_space_group_name_H-M"
COLUMNS = "label fract_x fract_y fract_z"
ROCK_SALT = "Mg1 0 0 0\nO1 0.5 0.5 0.5"
CUPRITE = "O1 0 0 0\nCu1 0.25 0.25 0.25"
HEXAGONAL = (3.21, 3.21, 5.21, 90, 90, 120)


def cif(symmetry, sites, cell=(4.21, 4.21, 4.21, 90, 90, 90), columns=COLUMNS):
    names = "length_a length_b length_c angle_alpha angle_beta angle_gamma".split()
    lines = [f"_cell_{name} {value}" for name, value in zip(names, cell, strict=False)]
    tags = [f"_atom_site_{column}" for column in columns.split()]
    return "\n".join(["data_test", *lines, symmetry, "loop_", *tags, sites, ""])


def silicon(symmetry, site, **keys):
    return cif(symmetry, site, (5.431, 5.431, 5.431, 90, 90, 90), **keys)


def operations(group):
    listed = [f"'{one.triplet()}'" for one in gemmi.SpaceGroup(group).operations()]
    return "\n".join(["loop_", "_symmetry_equiv_pos_as_xyz", *listed])


def formula(text, units):
    return f"\n_chemical_formula_sum '{text}'\n_cell_formula_units_Z {units}"


@pytest.fixture
def read_file(read):
    def run(text, name="cell.cif"):
        Path(name).write_text(text)
        return read(f"system: {{xyz: {name}, ecp: ccecp}}")

    return run


def crystal(source):
    """Its composition, and the shortest distance between two of its atoms in angstrom."""
    system = source.settings.system
    lattice = np.array(system.lattice)
    fractions = np.array([atom.position for atom in system.atoms]) @ np.linalg.inv(lattice)
    offsets = fractions[1:, None] - fractions[0] + np.indices((5, 5, 5)).reshape(3, -1).T - 2
    shortest = np.linalg.norm(offsets @ lattice, axis=2).min() / BOHR_PER_ANGSTROM
    counts = Counter(atom.symbol for atom in system.atoms)
    return "".join(f"{symbol}{n}" for symbol, n in counts.items()), round(float(shortest), 4)


SILICON = ("Si8", round(5.431 * 3**0.5 / 4, 4))
MAGNESIA = ("Mg4O4", 2.105)
TYPED = "label type_symbol fract_x fract_y fract_z"
FM3M = f"{NAME} 'F m -3 m'"
SOUND = {
    "capitals": (silicon(operations("F d -3 m:1"), "SI1 SI 0 0 0", columns=TYPED), SILICON),
    "capital label": (silicon(operations("F d -3 m:1") + formula("SI", 8), "SI1 0 0 0"), SILICON),
    "origin 2": (silicon(f"{NAME} 'F d -3 m :2'", "Si1 0.125 0.125 0.125"), SILICON),
    "origin by letter": (silicon(f"{NAME} 'F d -3 m S'", "Si1 0 0 0"), SILICON),
    "origin by code": (
        silicon(f"{NAME} Fd-3m\n_space_group_IT_coordinate_system_code 1", "Si1 0 0 0"),
        SILICON,
    ),
    "origin by formula": (silicon(f"{NAME} Fd-3m" + formula("Si", 8), "Si1 0 0 0"), SILICON),
    "origin by ratio": (cif(f"{NAME} Pn-3m" + formula("Cu2 O", "?"), CUPRITE), ("O2Cu4", 1.823)),
    "Hall symbol": (cif("_space_group_name_Hall '-F 4 2 3'", ROCK_SALT), MAGNESIA),
    "number": (cif("_space_group_IT_number 225", ROCK_SALT), MAGNESIA),
    "formula of the cell": (cif(FM3M + formula("Mg4 O4", 4), ROCK_SALT), MAGNESIA),
    "empty site": (
        cif(FM3M, "Mg 0 0 0 1\nO .5 .5 .5 ?\nH .25 .25 .25 0", columns=f"{COLUMNS} occupancy"),
        MAGNESIA,
    ),
    "ions with no labels": (
        cif(FM3M, "Mg2+ 0 0 0\nO2- .5 .5 .5", columns=COLUMNS.replace("label", "type_symbol")),
        MAGNESIA,
    ),
    "Cartesian": (
        cif(FM3M, "Mg 0 0 0\nO 2.105 0 0", columns=COLUMNS.replace("fract", "Cartn")),
        MAGNESIA,
    ),
    "block about the paper": ("data_global\n_journal_year 1999\n" + cif(FM3M, ROCK_SALT), MAGNESIA),
    "rounded thirds": (
        cif(f"{NAME} P6_3/mmc", "Mg1 0.333 0.667(2) 0.25", HEXAGONAL),
        ("Mg2", round((3.21**2 / 3 + 5.21**2 / 4) ** 0.5, 4)),
    ),
}


@pytest.mark.parametrize("form", SOUND)
def test_a_sound_cif(read_file, form):
    text, expected = SOUND[form]
    source = read_file(text)
    assert (crystal(source), source.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        (silicon(f"{NAME} 'F d -3 m'", "Si1 0 0 0"), SILICON, "read as `F d -3 m:1`"),
        (silicon("_space_group_IT_number 227", "Si .125 .125 .125"), SILICON, "`F d -3 m:2`"),
        (cif(FM3M, ROCK_SALT + "\nMg2 0 .5 .5"), MAGNESIA, "Mg2 repeat"),
        (cif(f"{NAME} P1\n{operations('F m -3 m')}", ROCK_SALT), MAGNESIA, "H-M symbol .* differs"),
        (cif(FM3M + formula("periclase", 4), ROCK_SALT), MAGNESIA, "not checked"),
    ],
    ids=range(5),
)
def test_a_reader_s_doubt_is_a_warning(read_file, text, expected, warning):
    source = read_file(text)
    assert crystal(source) == expected
    assert re.match(f"in.yaml:1: system.xyz: cell.cif: .*{warning}", source.warnings[0])


MOMENTS = "loop_\n_atom_site_moment.label\n_atom_site_moment.crystalaxis_z\nMg1 2.0\n"
GENERAL = "\n".join(f"H{k} 0.{k}1 0.13 0.29" for k in range(1, 10))
REFUSED = {
    "Mg4 O4 in the cell, but its formula is 'Mg O2'": cif(FM3M + formula("Mg O2", 4), ROCK_SALT),
    "Mg1 O1 in the cell, but .* Z = 4": cif(formula("Mg O", 4), ROCK_SALT),
    "formula is 'H Mg O'": cif(FM3M + formula("H Mg O", "?"), ROCK_SALT),
    "occupancy of 0.5": cif(FM3M, "Mg 0 0 0 0.5", columns=f"{COLUMNS} occupancy"),
    "'0,5' in place of a number": cif(FM3M, "Mg 0 0 0 0,5", columns=f"{COLUMNS} occupancy"),
    "two origins": cif(f"{NAME} Pn-3m", CUPRITE),
    "no known space group": cif(f"{NAME} 'F m -5 m'", ROCK_SALT),
    "not the space group number 221": cif(f"{FM3M}\n_space_group_IT_number 221", ROCK_SALT),
    "give 2 atoms, but .* gives 8": cif(f"{FM3M}\n{operations('P 1')}", ROCK_SALT),
    "symmetry cannot be used": cif(f"{operations('P 1')}\nz,x,y", ROCK_SALT),
    "do not have the symmetry": cif(FM3M, ROCK_SALT, (3, 3, 3, 60, 60, 60)),
    "from an image of itself": cif(f"{NAME} P-1", "Mg 0.02 0 0"),
    "`_cell_angle_gamma` must be": cif(FM3M, ROCK_SALT, HEXAGONAL[:5]),
    "no volume": cif("", ROCK_SALT, (4, 4, 4, 150, 150, 150)),
    "may be Ho or H": cif("", "O1 0 0 0\nHO1 0.2 0 0"),
    "names no element": cif("", "Q1 0 0 0"),
    "moments are not read": cif(FM3M, ROCK_SALT) + MOMENTS,
    "2 structures": cif(FM3M, ROCK_SALT) + cif(FM3M, ROCK_SALT).replace("test", "other"),
    "limit of 1000": cif(FM3M, GENERAL, (90, 90, 90, 90, 90, 90)),
    "no valid CIF: line 9": cif(FM3M, "Mg 0 0"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_cif_in_doubt_is_refused(read_file, cause):
    with pytest.raises(InputError, match=f"in.yaml:1: system.xyz: .*cell.cif: .*{cause}"):
        read_file(REFUSED[cause])


POSCAR = "BCC title\n5.431\n0 .5 .5\n.5 0 .5\n.5 .5 0\nSi\n2\nDirect\n0 0 0\n.25 .25 .25\n"


@pytest.mark.parametrize(
    "text",
    [
        POSCAR,
        POSCAR.replace("BCC title", "").replace("Si", "SI ! the element"),
        POSCAR.replace("Si", "Si_sv/6a2f546d") + "\n0.1 0 0\n0 0 0\n",
        POSCAR.replace("Direct", "Selective dynamics\ncartesian").replace(".25\n", ".25 F F T\n"),
        POSCAR.replace("5.431", f"{-(5.431**3) / 4}").replace(".25\n", "2.5D-1\n"),
    ],
    ids=range(5),
)
def test_a_sound_poscar(read_file, text):
    source = read_file(text, "POSCAR")
    assert (crystal(source), source.warnings) == (("Si2", SILICON[1]), ())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Si\n", "", "6: these counts have no elements"),
        ("\n2\n", "\n999999999\n", "7: .*limit of 1000"),
        ("\n2\n", "\n1\n", "7: .*but more follow"),
        ("\n2\n", "\n3\n", "7: .*but 2 follow"),
        ("Si\n", "Si C\n", "7: expected 2 counts"),
        ("Direct\n", "", "8: expected `Direct`"),
        (".25 .25 .25", "0,25 0,25 0,25", "10: .*with a point"),
    ],
)
def test_a_poscar_in_doubt_is_refused(read_file, old, new, cause):
    with pytest.raises(InputError, match=f"CONTCAR:{cause}"):
        read_file(POSCAR.replace(old, new), "CONTCAR")
