"""A solid gets the orbitals of its ground state, or is refused by the true cause."""

from unittest.mock import patch

import numpy as np
import pytest

import pyqmc_mpi
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import read_input
from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.meanfield.basis.mole import quiet_pyscf
from pyqmc_mpi.meanfield.crystal.bands import Bands
from pyqmc_mpi.meanfield.crystal.diffuse_cut import FreeAtom
from pyqmc_mpi.meanfield.crystal.mean_field import PeriodicScf
from pyqmc_mpi.meanfield.crystal.metals import sign_of_metal
from pyqmc_mpi.meanfield.crystal.open_shells import open_shell_elements
from pyqmc_mpi.meanfield.crystal.vacuum import extended_directions
from pyqmc_mpi.meanfield.plane_waves.kohn_sham import KohnSham
from pyqmc_mpi.runs.preparation import check_before_orbitals
from pyqmc_mpi.setup import supported_system
from pyqmc_mpi.setup.crystal import build_from_bands, make_crystal
from pyqmc_mpi.system import Atom
from support.cases import state_of
from support.harness import exits_with, program, write_input
from support.periodic import BCC, BCC_HYDROGEN, DIAMOND, FCC, crystal, gas, random_bands, solid

HEXAGONAL = [[2.46, 0, 0], [-1.23, 2.130422, 0]]
SHEET = [["C", 0, 0, 0], ["C", 0, 1.420282, 0]]


def rock_salt(cation, anion, side):
    atoms = [[cation, 0, 0, 0], [anion, side / 2, 0, 0]]
    return crystal(side * FCC, atoms, supercell=[2, 2, 2])


SODIUM = crystal(4.225 * BCC, [["Na", 0, 0, 0]], supercell=[2, 2, 2])
LITHIUM = crystal(3.49 * np.eye(3), [["Li", 0, 0, 0], ["Li", 1.745, 1.745, 1.745]])


def test_sodium_has_the_lda_energy_of_plane_waves():
    """A cut at 0.1 leaves it 0.2 hartree higher. The reference is pw.x's, at 40 rydberg."""
    orbitals = {"basis": "ccecp-cc-pvdz", "spline_spacing": 0.5}
    state = state_of(solid(SODIUM, "none", orbitals, twists=[0.1, 0.2, 0.3]))
    assert state.mean_field_energy / 8 == pytest.approx(-0.23776, abs=1e-3)


@pytest.mark.parametrize(
    ("symbol", "ecp", "basis", "lowest", "highest"),
    [
        ("K", "ccecp", "ccecp-cc-pvdz", 0.01, 0.04),
        ("Mg", "ccecp", "ccecp-cc-pvdz", 0.02, 0.05),
        ("Pd", "ccecp", "ccecp-cc-pvdz", 0.01, 0.07),  # for its 5s band
        ("Cs", "bfd", "bfd-vdz", 0.005, 0.03),
        ("C", "ccecp", "ccecp-cc-pvdz", 0.1, 0.1),
    ],
)
def test_the_cut_follows_the_size_of_the_atom(symbol, ecp, basis, lowest, highest):
    with quiet_pyscf():
        atom = Atom(symbol, np.zeros(3), library.ecp(ecp, symbol))
        assert lowest <= FreeAtom(atom, library.basis(basis, symbol)).safe_cut() <= highest


def test_a_dense_cell_whose_basis_is_dependent():
    """Its one orbital is nearly constant, so the energy is nearly that of uniform electrons."""
    rows = (1.8 * np.eye(3)).tolist()
    system = {"units": "bohr", "lattice": rows, "atoms": [["H", 0, 0, 0], ["H", 0.9, 0.9, 0.9]]}
    orbitals = {"method": "rhf", "basis": "ccecp-cc-pvdz"}
    energy = state_of(solid(system, "none", orbitals, ecp="ccecp")).determinant_energy
    uniform = -2 * (1.81961672475 + 1.41864873974) / 1.8
    assert energy == pytest.approx(uniform, abs=0.1)


def atoms_of(formula):
    return [Atom(symbol, np.zeros(3)) for symbol in formula.split()]


@pytest.mark.parametrize(
    "formula",
    [
        "Ni O",
        "Fe",
        "Ni",
        "Pd",
        "Cu O",
        "V O O",
        "Fe P O O O O",
        "Eu O",
        "Gd N",
        "Cr I I I",
        "Fe Si",
        "Gd",
        "Ti",
        "Mo S S",
        "Cr Sb Sb",  # the anions pair
        "Ce Te Te",
        "Cu Se O O O",  # selenium keeps a lone pair
        "Cu C C H H O O O O",
        "Cu Bi Bi O O O O",
    ],
)
def test_a_shell_that_may_be_open(formula):
    assert open_shell_elements(atoms_of(formula)) == formula.split()[:1]


def test_copper_is_named_beside_a_shell_that_the_anions_empty():
    assert "Cu" in open_shell_elements(atoms_of("Cu W O O O O"))


@pytest.mark.parametrize(
    "formula",
    [
        "Ti O O",
        "Sr Ti O O O",
        "Sc N",
        "Ce O O",
        "Hf O O",
        "Cu Cu O",
        "Au",
        "Cu",
        "Zn",
        "Cu Al O O",
        "Ti S S",
        "W O O O",
        "Zn S",
        "Ga As",
        "Y H H H",
    ],
)
def test_shells_that_are_empty_or_full(formula):
    assert not open_shell_elements(atoms_of(formula))


@pytest.mark.parametrize(
    ("system", "directions"),
    [
        (crystal([*HEXAGONAL, [0, 0, 3.35]], SHEET), 3),  # graphite
        (crystal(5.26 * FCC, [["Ar", 0, 0, 0]]), 3),
        (crystal(6.14 * BCC, [["Cs", 0, 0, 0]]), 3),
        (crystal(5.34 * FCC, [["H", 0, 0, 0], ["H", 0.43, 0.43, 0.43]]), 3),
        (crystal([*HEXAGONAL, [0, 0, 7]], SHEET), 2),
        (crystal(np.array([[1, 0, 2], [0, 1, 1], [1, 1, 4]]) @ [*HEXAGONAL, [0, 0, 7]], SHEET), 2),
        (crystal(np.diag([2.6, 9, 9]), [["C", 0, 0, 0], ["C", 1.2, 9, -18]]), 1),
        (crystal(8 * np.eye(3), [["H", 0, 0, 0], ["H", 0, 0, 7.26]]), 0),
    ],
)
def test_the_directions_in_which_a_cell_has_no_vacuum(system, directions):
    given = read_input({"system": system}).settings.system
    assert extended_directions(make_crystal(given)) == directions


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (solid(rock_salt("Ni", "O", 4.17)), "Ni may keep an open d or f shell.*Give `moments`"),
        (solid(rock_salt("Mn", "O", 4.44), spin=0, twists={"grid": [2, 2, 2]}), "Mn may keep"),
        (solid(crystal([*HEXAGONAL, [0, 0, 14]], SHEET)), "this is a slab"),
        (solid(crystal(8 * np.eye(3), [["He", 0, 0, 0]])), "a molecule in a box. Remove the"),
        (solid(SODIUM, charge=8), "no electrons"),
        (solid(SODIUM, spin=1), "spin 1 is impossible with 8"),
        (solid(SODIUM, orbitals={"cutoff": 20, "basis": "ccecp-cc-pvdz"}), "needs plane waves"),
        (solid(SODIUM, orbitals={"hubbard_u": {"Na": 2}, "method": "pbe0"}), "needs plane waves"),
        (solid(SODIUM, orbitals={"hubbard_u": {"Ni": 6}}), "the cell has no Ni"),
        (solid(SODIUM, orbitals={"restricted": False}), "State `system.moments`"),
        (solid(SODIUM, orbitals={"method": "uhf"}), "State `system.moments`"),
        (solid(SODIUM, orbitals={"method": "rhf"}, charge=1), "Write `uhf`"),
        (solid(SODIUM, orbitals={"method": "pbe0", "restricted": True}, spin=2), "for each spin"),
        (solid(DIAMOND) | {"stages": [{"vmc": {"walkers": 1e9}}]}, "these walkers need"),
        (solid(DIAMOND, twists={"grid": [2] * 3}) | {"stages": [{"dmc": {"walkers": 1e9}}]}, "GB"),
    ],
)
def test_a_refusal_comes_before_the_scf(tmp_path, setup, message):
    no_gaussians = patch.object(PeriodicScf, "__init__", side_effect=AssertionError)
    no_plane_waves = patch.object(KohnSham, "__init__", side_effect=AssertionError)
    with no_gaussians, no_plane_waves, pytest.raises(InputError, match=message):
        pyqmc_mpi.run(setup, tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "setup",
    [
        solid(DIAMOND),
        solid(BCC_HYDROGEN),
        solid(rock_salt("Mg", "O", 4.21)),
        solid(SODIUM, twists=[0.1, 0.2, 0.3]),
        solid(LITHIUM, twists=[0.25] * 3),
        solid(SODIUM) | {"stages": [{"vmc": {}}]},
        solid(rock_salt("Ti", "N", 4.24), orbitals={"restricted": True}, twists=[0.1, 0.2, 0.3]),
    ],
)
def test_a_sound_cell_is_admitted(setup):
    settings = read_input(setup).settings
    check_before_orbitals(settings, None)
    assert supported_system(settings.system, settings.wavefunction.orbitals).cell


def test_a_band_that_crosses_the_fermi_level_shows_a_metal():
    crystal, _, bands = random_bands((0.1, -0.27, 0.4), ((2, 0, 0), (0, 1, 0), (0, 0, 1)))

    def sign(first):
        occupied = np.hsplit(np.hstack(bands.occupied), [first])
        filled = Bands(bands.contractions, bands.k_points, occupied)
        built = build_from_bands(crystal, filled, None, OrbitalsInput(spline_spacing=0.5))
        return sign_of_metal(built.system, built.expansion.bloch)

    assert sign(3) is None and "only some of its k-points" in sign(4)


@pytest.mark.parametrize(
    ("setup", "walkers", "message"),
    [
        (gas(14, 2, twists={"grid": [2, 2, 2]}), 5e6, "these walkers need"),
        (gas(1400, 2, twists=[0.1, 0.2, 0.3]), 8, "1400 electrons needs"),
    ],
)
def test_a_limit_on_the_address_space_is_a_quick_refusal(tmp_path, setup, walkers, message):
    path = write_input(tmp_path / "in.yaml", setup | {"stages": [{"vmc": {"walkers": walkers}}]})
    limited = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", *program(path)]
    assert message in exits_with(2, None, limited).stderr
