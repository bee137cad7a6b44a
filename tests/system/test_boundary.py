"""What the boundaries offer, and the symmetry of a crystal."""

import numpy as np
import pytest

from pyqmc_mpi.system import Atom, System
from pyqmc_mpi.system.boundary import OPEN
from pyqmc_mpi.system.cell import Cell, boundary_from
from pyqmc_mpi.system.supercell import Crystal, gas_in_cube
from pyqmc_mpi.system.symmetry import rotations, translations

FCC = 3.37 * (1 - np.eye(3))
NUCLEI = np.array([[0.1, 0.2, 0.3], [1.8, 1.7, 2.4]])
CELL = Cell(FCC, (0.25, 0.0, 0.5))


def test_a_boundary_is_read_back_from_its_entry():
    assert boundary_from(OPEN.entry() | {"up": 1}) is OPEN
    read = boundary_from(CELL.entry())
    assert (read.lattice == FCC).all() and read.twist == CELL.twist


def test_a_molecule_has_no_cell():
    with pytest.raises(TypeError, match="H is not in a cell"):
        _ = System((Atom("H", np.zeros(3)),), 1, 0).cell


def test_a_neutral_pair_in_a_vast_cell_has_the_energy_of_open_space():
    charges = np.array([1.0, -1.0])
    in_cell = Cell(400 * np.eye(3)).coulomb_energy(NUCLEI, charges)
    assert in_cell == pytest.approx(OPEN.coulomb_energy(NUCLEI, charges), abs=1e-6)


@pytest.mark.parametrize("boundary", [OPEN, CELL])
def test_the_slowest_mode_comes_with_its_gradient(boundary):
    points = np.random.default_rng(0).standard_normal((20, 1, 3))
    plus, minus = (boundary.slowest_mode(NUCLEI, points + h * np.eye(3))[0] for h in (1e-6, -1e-6))
    expected = np.square((plus - minus) / 2e-6).sum(axis=1) / 2
    assert boundary.slowest_mode(NUCLEI, points)[1][:, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("second", "cells", "turns"),
    [("C", (1, 1, 1), 48), ("Si", (2, 2, 2), 24), ("C", (2, 1, 1), 12)],
)
def test_the_symmetry_of_diamond_and_zincblende(second, cells, turns):
    atoms = Atom("C", NUCLEI[0]), Atom(second, NUCLEI[0] + 3.37 / 2)
    system = Crystal(FCC, atoms, np.diag(cells), (0, 0, 0)).system
    found = np.array(rotations(system))
    assert len(found) == turns
    assert abs(found @ found.swapaxes(1, 2) - np.eye(3)).max() < 1e-12
    assert len(translations(system)) == np.prod(cells)


def test_the_gas_has_the_rotations_of_its_cube():
    assert len(rotations(gas_in_cube(7, 7, 2.0, (0, 0, 0)))) == 48
