"""The spin, the ground term, the basis and the cores of an input that states none."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import input_yaml, read_input
from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.meanfield.basis.choice import choose_basis
from pyqmc_mpi.meanfield.search.lowest import DeterminantSearch
from pyqmc_mpi.meanfield.state.subshells import configuration_text
from pyqmc_mpi.setup import build_determinants, make_system
from pyqmc_mpi.setup.ecp import ecp_names
from pyqmc_mpi.system import ELEMENTS
from pyqmc_mpi.system.configuration import ground_configuration, ground_spin
from support.orbitals import WATER, build, diatomic, system_input

IMIDOGEN = diatomic("N", "H", 1.96)
METHYLENE = [("C", 0, 0, 0), ("H", 0, 1.87, 0.8), ("H", 0, -1.87, 0.8)]
TWO_IN_TWO = {"active_space": {"electrons": 2, "orbitals": 2}}


def tilted(atoms):
    turn = Rotation.from_rotvec([0.3, 0.5, 0.7])
    return [(symbol, *turn.apply(position)) for symbol, *position in atoms]


@pytest.mark.parametrize(
    ("atoms", "keys", "term"),
    [
        (diatomic("O", "O", 2.282), {}, "3Sigma_g-"),
        (diatomic("B", "B", 3.0), {"basis": "6-31g"}, "3Sigma_g-"),
        (tilted(IMIDOGEN), {}, "3Sigma-"),
        (IMIDOGEN, {"method": "uhf"}, "3Sigma-"),
        (IMIDOGEN, {"method": "sci"}, "3Sigma-"),
        (IMIDOGEN, {"method": "casscf", **TWO_IN_TWO}, "3Sigma-"),
        ([("C", 0.05, 0, 0), ("H", 0, 0, 2.0), ("H", 0, 0, -2.04)], {}, '3A"'),
    ],
)
def test_a_half_filled_level_makes_a_triplet(atoms, keys, term):
    assert build(atoms, **{"basis": "sto-3g"} | keys).state["term"] == term


def test_it_is_the_one_that_spin_2_gives():
    built, stated = (build(IMIDOGEN, {"spin": spin}, basis="sto-3g") for spin in (None, 2))
    assert np.array_equal(built.expansion.orbitals, stated.expansion.orbitals)


@pytest.mark.parametrize(
    ("atoms", "keys"),
    [
        (METHYLENE, {}),
        (METHYLENE, {"method": "uhf"}),
        (METHYLENE, {"method": "casci", **TWO_IN_TWO}),
        (diatomic("Si", "C", 3.25), {}),
        (diatomic("Mn", "H", 3.27), {}),
    ],
)
def test_any_other_lower_spin_is_a_question(atoms, keys):
    with pytest.raises(InputError, match=r"in doubt.*State the spin") as caught:
        build(atoms, basis="sto-3g", **keys)
    assert caught.value.key == ("system", "spin")


@pytest.mark.parametrize(
    "atoms",
    [
        [("O", 0, 0, 0), ("O", 0, 2.05, 1.26), ("O", 0, -2.05, 1.26)],
        diatomic("C", "C", 2.35),
        diatomic("H", "H", 12),
        [("H", x, y, 0) for x in (0, 2.3) for y in (0, 2.3)],
    ],
)
def test_a_singlet_that_only_its_restriction_puts_too_high_stays(atoms):
    built = build(atoms, basis="sto-3g")
    assert built.state["multiplicity"] == 1
    assert any("is lower than this singlet" in warning for warning in built.warnings)


def test_an_ordinary_closed_shell_tries_no_other_spin(monkeypatch):
    monkeypatch.delattr(DeterminantSearch, "flipped")
    for atoms in WATER, diatomic("N", "N", 2.074):
        assert build(atoms, basis="6-31g").state["multiplicity"] == 1


@pytest.mark.parametrize(
    ("symbol", "charge", "ending", "spin"),
    [
        ("Ca", -1, "[Ar] 4s2 4p1", 1),
        ("Sc", -1, "3d1 4s2 4p1", 0),
        ("V", -1, "3d4 4s2", 4),
        ("Sr", -1, "[Kr] 5s2 5p1", 1),
        ("Y", -1, "4d1 5s2 5p1", 0),
        ("Zr", -1, "4d3 5s2", 3),
        ("Nb", -1, "4d4 5s2", 4),
        ("Rh", -1, "4d8 5s2", 2),
        ("Ba", -1, "[Xe] 6s2 6p1", 1),
        ("Lu", 1, "4f14 6s2", 0),
        ("Hf", 1, "4f14 5d1 6s2", 1),
        ("Y", 1, "[Kr] 5s2", 0),
        ("Th", 3, "[Rn] 5f1", 1),
        ("U", 1, "5f3 7s2", 3),
    ],
)
def test_the_ground_states_of_ions(symbol, charge, ending, spin):
    number = ELEMENTS.index(symbol) + 1
    assert configuration_text(ground_configuration(number, charge)).endswith(ending)
    assert ground_spin(number, charge) == spin


def test_every_ion_has_all_its_electrons():
    for number in range(1, 104):
        for charge in range(-1, min(number, 6)):
            assert sum(ground_configuration(number, charge).values()) == number - charge


def test_the_vanadium_anion_keeps_its_fourth_d_electron_close():
    """The plain SCF puts it in a diffuse orbital, at -70.817."""
    built = build("V", {"charge": -1, "ecp": "ccecp"}, basis="ccecp-aug-cc-pvdz")
    assert (built.state["configuration"], built.state["term"]) == ("[Ar] 3d4 4s2", "5D")
    assert built.energy < -70.868


def test_the_yttrium_anion_is_one_csf_of_1d_below_its_triplet():
    system = {"charge": -1, "ecp": "lanl2dz"}
    built = build("Y", system)
    assert (built.state["configuration"], built.state["term"]) == ("[Kr] 4d1 5s2 5p1", "1D")
    assert len(built.expansion.weights) == 1
    assert built.energy < build("Y", system | {"spin": 2}).energy


@pytest.mark.parametrize(("symbol", "charge"), [("Tb", -1), ("W", 14)])
def test_an_ion_whose_ground_state_is_not_established_is_a_question(symbol, charge):
    with pytest.raises(InputError, match="not well established"):
        build(symbol, {"charge": charge, "ecp": None})


@pytest.mark.parametrize(
    ("charge", "orbitals", "diffuse"),
    [
        (-1, {}, True),
        (0, {}, None),
        (-1, {"diffuse": False}, False),
        (-1, {"basis": "6-31g"}, None),
    ],
)
def test_an_anion_gets_diffuse_functions_with_the_default_basis(charge, orbitals, diffuse):
    system = {"units": "bohr", "atoms": "F 0 0 0", "charge": charge}
    settings = read_input({"system": system, "wavefunction": {"orbitals": orbitals}}).settings
    assert settings.wavefunction.orbitals.diffuse is diffuse


def iodide(**keys):
    return read_input({"system": {"units": "bohr", "atoms": "H 0 0 0; I 0 0 3", **keys}}).settings


@pytest.mark.parametrize("keys", [{}, {"ecp": None}, {"ecp": {"H": "ccecp"}}])
def test_beyond_krypton_all_electrons_must_be_asked_for(keys):
    settings = iodide(**keys)
    with pytest.raises(InputError, match=r"`ecp: \{I: ccecp\}`.*`ecp: none`"):
        build_determinants(settings.system, settings.wavefunction.orbitals)


@pytest.mark.parametrize("ecp", ["none", {"I": "None"}])
def test_they_can_be_asked_for_and_the_resolved_input_asks_too(ecp):
    again = read_input(yaml.safe_load(input_yaml(iodide(ecp=ecp)))).settings
    assert build_determinants(again.system, OrbitalsInput(basis="sto-3g")).system.electrons == 54


@pytest.mark.parametrize(
    ("symbol", "library"), [("Xe", "bfd"), ("Hg", "cc-pvtz-pp"), ("U", "stuttgart-rsc")]
)
def test_a_missing_ccecp_names_a_library_with_a_default_basis(symbol, library):
    atoms = diatomic("F", symbol, 4)
    with pytest.raises(InputError, match=f"`ecp: {{F: ccecp, {symbol}: {library}}}`"):
        build(atoms, {"ecp": "ccecp"})
    ecps = {"F": "ccecp", symbol: library}
    given = system_input(atoms, ecp=ecps)
    assert choose_basis(make_system(given), None, ecp_names(given)).shells[symbol]
