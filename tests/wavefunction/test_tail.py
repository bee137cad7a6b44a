"""The term of the Jastrow factor that makes Gaussian orbitals decay exponentially."""

from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi.hamiltonian.radial import nonlocal_radius
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from pyqmc_mpi.wavefunction.jastrow.tail import ONSET, tail_scales
from support import reference
from support.cases import diatomic, in_the_tail, molecule, sample_of, shaken, tile_of, trial_of
from support.trial_functions import CASES

WITH_GHOST = molecule([["He", 0, 0, 0], ["ghost-Li", 0, 0, 9]], "cc-pvdz")


@pytest.mark.parametrize("setup", [CASES["gaussian"], CASES["ecp"], WITH_GHOST])
def test_it_matches_the_reference(setup):
    trial = shaken(trial_of(setup))
    points = positions_of(sample_of(trial, 3), trial.system.electrons)
    points[:, 0] = in_the_tail(trial, 3)
    assert (reference.depth_in_tail(trial, points)[:, 0] > 0.1).all()
    with_tail, without = trial, replace(trial, jastrow_tail=None)
    found, plain = (evaluate(tile_of(one), walkers_at(points)) for one in (with_tail, without))
    for k, positions in enumerate(points):
        change = reference.jastrow(with_tail, positions) - reference.jastrow(without, positions)
        drift, laplacian = reference.derivatives(trial, positions)
        assert found.logarithm[k] - plain.logarithm[k] == pytest.approx(change, rel=1e-9)
        assert found.drift[k, 0] == pytest.approx(drift[0], rel=1e-7)
        assert found.laplacian[k, 0] == pytest.approx(laplacian[0], rel=1e-7)
    assert (found.sign == plain.sign).all()
    assert found.terms[:, 3] == pytest.approx(plain.terms[:, 3], abs=1e-12)


@pytest.mark.parametrize("atoms", ["He", diatomic("H", "H", 1.4)])
def test_the_local_energy_stays_bounded_far_out(atoms):
    """Gaussians alone lose 2 a^2 r^2, which at their last radius here is over 6 hartree."""
    trial = trial_of(molecule(atoms, "cc-pvdz"))
    radii = np.linspace(1, 5.5, 16) / trial.jastrow_tail[0]
    points = np.zeros((len(radii), 2, 3))
    points[:, 0] = np.outer(radii, [0.6, 0, 0.8])
    points[:, 1] = 0.3, 0.5, 0.2
    found, plain = (
        evaluate(tile_of(one), walkers_at(points)).energy
        for one in (trial, replace(trial, jastrow_tail=None))
    )
    assert np.ptp(found) < 1.5 and np.ptp(plain) > 6


def test_no_quadrature_reaches_it():
    """Even a basis that is far too tight for its core."""
    trial = trial_of(CASES["ecp"])
    tight = [replace(shell, exponents=50 * shell.exponents) for shell in trial.expansion.shells]
    radii = np.array([nonlocal_radius(atom) for atom in trial.system.atoms])
    assert ONSET / tail_scales(tuple(tight), radii) == pytest.approx(radii)


def test_a_bare_determinant_has_none():
    assert trial_of(molecule("He", "cc-pvdz", "none")).jastrow_tail is None
