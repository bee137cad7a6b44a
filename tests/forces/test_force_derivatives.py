"""The derivatives of ln Psi and of the local energy with respect to the nuclei."""

from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi.forces.derivatives import nuclear_derivatives
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from pyqmc_mpi.wavefunction.gradients import particles_of_atoms
from support.cases import in_the_tail, molecule, sample_of, shaken, tile_of, trial_of
from support.trial_functions import BENT, CAS, CASES, helium_cluster

ECP_CAS = CAS | {"basis": "ccecp-cc-pvdz", "active_space": {"electrons": 4, "orbitals": 4}}
GHOST_FIRST = [["ghost-He", 0.4, -0.3, 2.0], *BENT]
SETUPS = CASES | {
    "ecp_determinants": molecule(BENT, ECP_CAS, ecp="ccecp"),
    "ghost": molecule(GHOST_FIRST, "ccecp-cc-pvdz", ecp="ccecp"),
    "g_functions": molecule(BENT[:2], "cc-pvqz", "two_body"),
    "transition_metal": molecule([["Cu", 0, 0, 0], BENT[1]], "ccecp-cc-pvdz", ecp="ccecp"),
    "localised": helium_cluster("two_body"),
}
STEP = 3  # which picks the grids


def analytic(trial, walkers, warped, **localization):
    """d E_L / d R and d ln Psi / d R, as (2, walkers, atoms, 3)."""
    tile = tile_of(trial, **localization)
    derivatives = nuclear_derivatives(trial, tile.hamiltonian)
    for step in (STEP + 1, STEP):  # the first pass must leave nothing behind
        tile.stream.step[0] = step
        tile.load(walkers, 0)
        tile.hamiltonian.measure()
        derivatives.differentiate()
    if warped:
        derivatives.warp()
    both = np.array([derivatives.out.energy, derivatives.out.logarithm])
    return both[:, particles_of_atoms(trial.system)].transpose(0, 3, 1, 2)


def warp(system, shifts, positions):
    """Where the electrons go when the atoms move by `shifts`. It may be complex."""
    offsets = positions[..., None, :] - system.positions
    weights = (system.charges > 0) / (offsets * offsets).sum(axis=-1) ** 2
    return positions + weights @ shifts / weights.sum(axis=-1, keepdims=True)


def displaced(trial, positions, shifts, warped, **localization):
    """E_L, and ln |Psi| plus half the logarithm of the warp's Jacobian."""
    system = trial.system
    half_logarithm = 0.0
    if warped:
        columns = [warp(system, shifts, positions + 1e-30j * axis).imag for axis in np.eye(3)]
        half_logarithm = np.log(np.linalg.det(1e30 * np.stack(columns, axis=-1))).sum(axis=1) / 2
        positions = warp(system, shifts, positions)
    tile = tile_of(replace(trial, system=system.moved(system.positions + shifts)), **localization)
    values = evaluate(tile, walkers_at(positions), STEP)
    return np.array([values.energy, values.logarithm + half_logarithm])


def assert_matches_differences(trial, warped, h=2e-5, **localization):
    positions = positions_of(sample_of(trial, 8), trial.system.electrons)
    if trial.jastrow_tail is not None:
        positions[::4, 0] = in_the_tail(trial, 2)
    found = analytic(trial, walkers_at(positions), warped, **localization)
    # A random direction tests all components at once.
    direction = np.random.default_rng(2).standard_normal(trial.system.positions.shape)
    direction /= np.linalg.norm(direction)
    far_back, back, forth, far_forth = (
        displaced(trial, positions, k * h * direction, warped, **localization)
        for k in (-2, -1, 1, 2)
    )
    slopes = (8 * (forth - back) - (far_forth - far_back)) / (12 * h)
    assert (found * direction).sum(axis=(2, 3)) == pytest.approx(slopes, rel=1e-6, abs=1e-6)
    return found


@pytest.mark.parametrize("name", SETUPS)
def test_derivatives_match_finite_differences(name):
    trial = shaken(trial_of(SETUPS[name]), 0.03)
    # An electron in the tail makes the cluster's matrix nearly singular, and its rounding large.
    h = 2e-4 if name == "localised" else 2e-5
    assert_matches_differences(trial, False, h, points=12)
    found = assert_matches_differences(trial, True, h, points=12)
    assert abs(found.sum(axis=2)).max() < 1e-7, "the warped forces add up to zero"


@pytest.mark.parametrize(
    "localization",
    [
        {"points": 6},
        {"points": 32},
        {"points": 6, "with_jastrow": False},
        {"points": 12, "jastrow_where_positive": False, "timestep": 0.02},
    ],
)
def test_derivatives_follow_the_localisation(localization):
    assert_matches_differences(shaken(trial_of(CASES["ecp"]), 0.03), True, **localization)
