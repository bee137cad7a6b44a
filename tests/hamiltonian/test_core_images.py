"""A pseudopotential that reaches past the cell, against plain sums over the lattice."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import lebedev_rule

from hamiltonian.test_pseudopotential import TMoves
from pyqmc_mpi.drivers.context import plain_propagator, sweep
from pyqmc_mpi.hamiltonian.core_images import cores_and_images
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import POSITIONS, positions_of, walkers_at
from pyqmc_mpi.system import Pseudopotential
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.wavefunction.determinants.form import orbitals_of
from support import periodic, reference
from support.cases import assert_near, sample_of, tile_of

TWIST = (0.1, -0.27, 0.4)
# The s and p channels reach 5.2 bohr, and the cell holds a sphere of 2.3.
WIDE = Pseudopotential(2, np.array([[-1, 0, 0.4, -1.0], [0, 0, 0.5, -0.8], [1, 0, 0.5, 0.4]]))


@functools.cache
def wide_solid():
    trial = periodic.random_solid(TWIST)
    atoms = tuple(replace(atom, ecp=atom.ecp and WIDE) for atom in trial.system.atoms)
    return replace(trial, system=replace(trial.system, atoms=atoms))


def offsets_from_images(system, position):
    """(images, 3)."""
    lattice = system.cell.lattice
    nearest = periodic.nearest(position - system.positions[1], lattice)
    return nearest + np.array(list(itertools.product(range(-3, 4), repeat=3))) @ lattice


def nonlocal_terms(trial, positions):
    """Of the bare determinant, for each electron and image: if it is not the nearest, and V."""
    directions, weights = lebedev_rule(35)
    terms = []
    for spin, own in enumerate(np.split(positions, 2)):
        orbitals = orbitals_of(trial, spin, np.arange(len(own)))

        def at(points, orbitals=orbitals):
            return orbitals.at(points)[:, :, 0].copy().view(complex)

        for position, column in zip(own, np.linalg.inv(at(own)).T, strict=True):
            offsets = offsets_from_images(trial.system, position)
            least = np.linalg.norm(offsets, axis=1).min()
            for offset in offsets:
                if (r := np.linalg.norm(offset)) < 5.5:
                    ratios = (at(position - offset + r * directions.T) @ column).real
                    s, p = (reference.channel(WIDE, momentum, r) for momentum in (0, 1))
                    kernel = s + 3 * p * (offset / r @ directions)
                    terms.append((r > least + 1e-9, weights * kernel @ ratios / (4 * np.pi)))
    return np.array(terms).T


@pytest.mark.parametrize("rows", [periodic.SKEWED, np.diag([2, 3, 30]), 2 * (1 - np.eye(3))])
@pytest.mark.parametrize("radius", [2.5, 7.0])
def test_a_multiple_of_the_cell_holds_the_sphere_and_each_image_once(rows, radius):
    cell = Cell(np.array(rows, dtype=float))
    larger, shifts = cell.multiple_that_holds(radius)
    assert larger.radius >= radius and larger.volume == pytest.approx(len(shifts) * cell.volume)
    assert abs(cell.minimum_image(shifts)).max() < 1e-12
    apart = np.linalg.norm(larger.minimum_image(shifts[:, None] - shifts), axis=2)
    assert np.array_equal(apart < 1, np.eye(len(shifts)))


def test_a_cell_that_holds_its_potentials_has_no_images():
    system = periodic.random_solid(TWIST).system
    assert cores_and_images(system) == (system.nuclei, [])


def test_the_energies_are_sums_over_all_images():
    trial = replace(wide_solid(), jastrow={})
    system = trial.system
    (positions,) = positions_of(sample_of(trial, 1), 6)
    positions += np.random.default_rng(0).integers(-3, 4, (6, 3)) @ system.cell.lattice
    walkers = walkers_at(np.tile(positions, (1000, 1, 1)))
    terms = evaluate(tile_of(trial, points=50, with_jastrow=False), walkers).terms
    narrow = replace(periodic.random_solid(TWIST), jastrow={})
    r = np.linalg.norm([offsets_from_images(system, one) for one in positions], axis=2)
    own = reference.channel(narrow.system.atoms[1].ecp, -1, r.min(axis=1)).sum()
    bare = evaluate(tile_of(narrow), walkers[:1]).terms[0, 2] - own
    assert terms[0, 2] - bare == pytest.approx(reference.channel(WIDE, -1, r.ravel()).sum(), 1e-4)
    is_further, expected = nonlocal_terms(trial, positions)
    assert abs(is_further @ expected) > 2e-3
    found = {"value": terms[:, 3].mean(), "error": terms[:, 3].std() / np.sqrt(len(terms))}
    assert_near(found, expected.sum(), 2e-4, allowance=2e-5)


def test_the_optimisers_derivatives_hold_the_images():
    trial = wide_solid()
    parameters = choose_parameters(trial, ["jastrow"])
    walkers = sample_of(trial, 8)
    found = Differentiator(trial, parameters, tile_of(trial))(walkers, 3)
    direction = np.random.default_rng(2).standard_normal(parameters.count)
    plus, minus = (
        evaluate(tile_of(parameters.apply(trial, step * direction)), walkers, 3).energy
        for step in (1e-6, -1e-6)
    )
    assert found.of_energy @ direction == pytest.approx((plus - minus) / 2e-6, rel=1e-5, abs=1e-5)


def test_t_moves_about_images_leave_the_trial_density_stationary():
    """With no other move, and a long step, any imbalance would pile up."""
    trial = wide_solid()
    tile = tile_of(trial, timestep=2.0)
    walkers = sample_of(trial, 4000, sweeps=30)
    before = walkers.copy()
    moves = plain_propagator(tile, trial).moves
    only = TMoves(moves=moves, probes=[], pseudopotential=tile.hamiltonian.pseudopotential)
    sweep(only, walkers, 31, 10)
    assert (before != walkers)[:, POSITIONS:].mean() > 0.5
    change = evaluate(tile, walkers).logarithm - evaluate(tile, before).logarithm
    assert_near({"value": change.mean(), "error": change.std() / np.sqrt(len(change))}, 0, 0.03)
