"""What large systems use in double precision: inversion in panels, and lost tails."""

import numpy as np
import pytest

from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.simd import Lanes, aligned
from pyqmc_mpi.wavefunction import sparsity
from pyqmc_mpi.wavefunction.determinants.blocked_inversion import BlockedInversion, new_inversion
from support.cases import WATER, molecule, sample_of, tile_of, trial_of
from support.large import tile_in
from support.trial_functions import helium_cluster


@pytest.mark.parametrize("size", [28, 36, 37, 49])
def test_inversion_in_panels_matches_numpy(size):
    """Mostly tiny elements, as with localised orbitals, so each lane swaps rows of its own."""
    random = np.random.default_rng(size)
    matrices = random.standard_normal((8, size, size))
    matrices *= np.where(random.random(matrices.shape) < 0.1, 0.3, 1e-6)
    matrices += [random.permutation(np.eye(size)) for _ in matrices]
    inversion = new_inversion(aligned(Lanes, matrices.transpose(1, 2, 0)))
    inversion.run()
    assert isinstance(inversion, BlockedInversion)
    assert (inversion.pivot_rows > np.arange(size)[:, None]).sum(axis=0).min() > 3
    assert abs(inversion.matrix.transpose(2, 0, 1) @ matrices - np.eye(size)).max() < 1e-7
    assert inversion.pivots.prod(axis=0) == pytest.approx(np.linalg.det(matrices), rel=1e-8, abs=0)


def products(tile):
    return np.count_nonzero(tile.psi.antisymmetric.spins[0].orbitals.products.entry_coefficients)


def test_s_functions_that_a_cusp_correction_joins_are_never_dropped(monkeypatch):
    trial = trial_of(helium_cluster())
    cut = tile_of(trial)
    monkeypatch.setattr(sparsity, "_TAIL_WEIGHT", 0.0)
    assert products(cut) == products(tile_of(trial))


def test_lost_tails_spare_products_and_hardly_change_the_function(monkeypatch):
    trial = trial_of(helium_cluster("none", cusps=False))
    walkers = sample_of(trial, 256)
    cut = tile_in("double", trial)
    monkeypatch.setattr(sparsity, "_TAIL_WEIGHT", 0.0)
    whole = tile_in("double", trial)
    assert products(cut) < 0.8 * products(whole)
    one, other = (evaluate(tile, walkers) for tile in (cut, whole))
    assert np.median(abs(one.logarithm - other.logarithm)) < 0.01
    assert np.median(abs(one.energy - other.energy)) < 0.01 * one.energy.std()


def test_the_form_of_the_three_body_term_follows_the_size():
    assert "factorized_three_body" in trial_of(helium_cluster()).jastrow
    assert "electron_electron_nucleus" in trial_of(molecule(WATER, "6-31g")).jastrow
