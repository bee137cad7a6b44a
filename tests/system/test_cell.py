"""Lattices, nearest images, Ewald sums, supercells and the symmetry of twists."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from pyqmc_mpi.input import read_input
from pyqmc_mpi.jobs.kinds.twist_average import TwistAverage
from pyqmc_mpi.runs.launch import Task
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.system.cell import Cell
from support.periodic import DIAMOND, SKEWED, H, gas, nearest

FCC = (1 - np.eye(3)) / 2
SHEAR = np.array([[1, 3, -2], [0, 1, 5], [0, 0, 1]]) @ np.array([[1, 0, 0], [2, 1, 0], [-1, 4, 1]])
MADELUNG = {
    "simple cubic": (np.eye(3), [[0, 0, 0]], [1], -1.41864873974),
    "bcc": (0.5 - np.eye(3), [[0, 0, 0]], [1], -1.81961672475),
    "fcc": (FCC, [[0, 0, 0]], [1], -2.29243103706),
    "rock salt": (2 * FCC, [[0, 0, 0], [1, 0, 0]], [1, -1], -1.74756459463),
    "diamond": (2 * H * FCC, [[0, 0, 0], [H / 2] * 3], [4, 4], -12.77566723),
}


@pytest.mark.parametrize("name", MADELUNG)
def test_madelung_energies_in_any_cell_and_with_any_alpha(name):
    lattice, positions, charges, expected = map(np.array, MADELUNG[name])
    for rows, alpha in itertools.product((lattice, SHEAR @ lattice), (None, 0.7, 3.0)):
        found = Cell(rows).coulomb_energy(positions, charges, alpha)
        assert found == pytest.approx(expected, abs=1e-8)
    doubled = np.vstack([positions, positions + lattice[0]])
    found = Cell(lattice * [[2], [1], [1]]).coulomb_energy(doubled, np.tile(charges, 2))
    assert found / 2 == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("lattice", [SKEWED, FCC, [[1, 0, 0], [0.5, 0.87, 0], [0.5, 0.3, 3]]])
def test_the_minimum_image(lattice):
    vectors = 20 * np.random.default_rng(0).standard_normal((500, 3))
    found = Cell(SHEAR @ lattice).minimum_image(vectors)
    assert found == pytest.approx(nearest(vectors, np.array(lattice)), abs=1e-8)


def system_of(data):
    given = read_input(data).settings.system
    return given, make_system(given)


def test_a_supercell_has_each_atom_once():
    cubic = [[1, -1, 1], [1, 1, -1], [-1, 1, 1]]
    system = system_of({"system": DIAMOND | {"supercell": cubic}})[1]
    assert (system.formula, system.electrons) == ("C8", 32)
    assert system.nuclear_repulsion == pytest.approx(4 * -12.77566723, abs=1e-7)


@pytest.mark.parametrize(
    ("system", "grid", "counts"),
    [
        (gas(14, 1)["system"], [2, 2, 2], [1, 1, 3, 3]),
        (gas(14, 1)["system"], [3, 3, 3], [1, 6, 8, 12]),
        (DIAMOND, [2, 2, 2], [1, 3, 4]),
        (DIAMOND, [4, 4, 4], [1, 3, 4, 6, 6, 8, 12, 24]),
        (DIAMOND | {"lattice": SKEWED}, [3, 1, 1], [1, 2]),
    ],
)
def test_symmetry_reduces_a_grid_of_twists(system, grid, counts):
    source = read_input({"system": system | {"twists": {"grid": grid}}})
    species = TwistAverage.new(Task(source, Path())).plan.terms
    assert sorted(one.coefficient * np.prod(grid) for one in species) == pytest.approx(counts)
