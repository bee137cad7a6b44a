"""The wave function and its energy depend on the crystal, and not on how it is written."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pyscf.pbc import dft, gto

from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from support.cases import sample_of, state_of, tile_of, trial_of
from support.periodic import BCC_HYDROGEN, BCC_SIDE, SKEWED, solid

ROWS = np.array(SKEWED)
SYMBOLS = ["H", "C", "H"]
PLACES = np.array([[2.4, 3.3, 2.1], [0.2, 0.1, 0.3], [3.5, 0.9, 3.2]])
SUPERCELL = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 2]])
TWIST = np.array([0.1, -0.27, 0.4])
UNIT = np.eye(3, dtype=int)
SPACING = 0.1
LOGARITHM_TOLERANCE = 2e-3


def whole(limit, *shape):
    size = int(np.prod(shape))
    numbers = st.lists(st.integers(-limit, limit), min_size=size, max_size=size)
    return numbers.map(lambda found: np.reshape(found, shape))


@st.composite
def changes_of_basis(draw):
    """Whole matrices of determinant 1 or -1."""
    shears = draw(whole(2, 3, 3))
    order = list(draw(st.permutations(range(3))))
    return ((UNIT + np.triu(shears, 1)) @ (UNIT + np.tril(shears, -1)))[order]


def written(primitive=UNIT, simulated=UNIT, images=0 * UNIT, origin=0.0):
    """With other rows for the two cells, and so another matrix and other fractions of the twist."""
    places = PLACES + images @ ROWS + origin
    system = {
        "units": "bohr",
        "lattice": (primitive @ ROWS).tolist(),
        "atoms": [[symbol, *place] for symbol, place in zip(SYMBOLS, places.tolist(), strict=True)],
        "ecp": {"C": "sbkjc", "H": "ccecp"},
        "supercell": np.rint(simulated @ SUPERCELL @ np.linalg.inv(primitive)).astype(int).tolist(),
        "twists": (simulated @ TWIST).tolist(),
    }
    basis = {"C": "sbkjc", "H": "sto-3g"}
    return solid(system, "none", {"basis": basis, "spline_spacing": SPACING})


def assert_same_function(trial, other, origin):
    positions = positions_of(sample_of(trial, 16), trial.system.electrons)
    expected = evaluate(tile_of(trial), walkers_at(positions))
    found = evaluate(tile_of(other), walkers_at(positions + origin))
    assert np.ptp(found.logarithm - expected.logarithm) < 2 * LOGARITHM_TOLERANCE
    assert found.terms[:, 1:3] == pytest.approx(expected.terms[:, 1:3], abs=1e-6)
    # The splines' grid moves against the atoms, so the two differ by the splines' own noise.
    variance = trial.system.electrons * sum(one.expansion.bloch.errors[1] for one in (trial, other))
    assert np.median(abs(found.energy - expected.energy)) < np.sqrt(variance) < 0.1


@settings(max_examples=3, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(changes_of_basis(), st.permutations(range(3)), whole(40, 3, 3), whole(500, 3))
def test_any_images_origin_handedness_and_skew(primitive, order, images, origin):
    simulated = np.array([[1, 0, 0], [1, 1, 0], [0, -1, -1]])[list(order)]
    other = trial_of(written(primitive, simulated, images, origin / 7))
    assert_same_function(trial_of(written()), other, origin / 7)


def test_a_left_handed_cell_prints_nothing(capfd):
    state_of(solid(BCC_HYDROGEN, "none", {"basis": "sto-3g"}, lattice=(-BCC_SIDE * UNIT).tolist()))
    assert capfd.readouterr() == ("", "")


def test_orbitals_from_pyscf_in_a_left_handed_skewed_cell_with_atoms_outside(tmp_path):
    def from_file(name, rows, places):
        atoms = [("H", place) for place in places]
        basis = [[0, [0.5, 1.0]]]
        cell = gto.M(atom=atoms, a=rows, unit="bohr", basis=basis, ke_cutoff=40, verbose=0)
        twist = 2 * np.pi * np.linalg.solve(ROWS, TWIST)
        dft.KRKS(cell, twist[None]).run(chkfile=str(tmp_path / name))
        orbitals = {"file": str(tmp_path / name), "spline_spacing": SPACING}
        return trial_of({"wavefunction": {"orbitals": orbitals, "jastrow": "none"}})

    origin = np.array([0.3, -0.7, 1.1])
    rows = np.array([[0, 1, 0], [1, -1, 0], [0, 0, 1]]) @ ROWS
    moved = PLACES[:2] + origin + np.array([[0, 0, 0], [1, 0, -1]]) @ ROWS
    assert_same_function(from_file("a", ROWS, PLACES[:2]), from_file("b", rows, moved), origin)
