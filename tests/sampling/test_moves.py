"""The proposals and the starting configurations, with no driver."""

import numpy as np
import pytest
from scipy import stats

from pyqmc_mpi.drivers.context import plain_propagator, sweep
from pyqmc_mpi.drivers.propagator import Propagator
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.moves import build_moves
from pyqmc_mpi.sampling.proposals import PROPOSALS
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from support.cases import (
    diatomic,
    molecule,
    sample_of,
    state_of,
    tile_of,
    trial_of,
)


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("name", "size"),
    [("spherical", 0), ("drift", 0.5), ("cube", 2.5), ("plain", 0.3), ("improved", 0.7)],
)
def test_every_proposal_samples_a_known_density(name, size, together):
    """Two electrons in 2p_z about one of two nuclei: r ~ Gamma(5), cos(theta) ~ its square.

    The other nucleus has no function, but moves change frame when it is the nearer.
    """
    slater = {"functions": [{"type": "2pz", "zeta": 1.5}], "up": [[1.0]]}
    trial = trial_of(molecule([["H", 0, 0, 0], ["H", 0.8, 0, 1.2]], {"slater": slater}, "none"))
    walkers = walkers_at(np.random.default_rng(0).standard_normal((10000, 2, 3)) + [0, 0, 0.01])
    tile = tile_of(trial)
    # Plain drift cannot leave the side of a node in reasonable time, so all start near the answer.
    sweep(plain_propagator(tile, trial), walkers, 1, 30)
    before = positions_of(walkers, 2)
    sweep(
        Propagator(
            moves=build_moves(tile, PROPOSALS[name](trial.system, size), together), probes=[]
        ),
        walkers,
        31,
        100,
    )
    points = positions_of(walkers, 2).reshape(-1, 3)
    r = np.linalg.norm(points, axis=1)
    assert (before.reshape(-1, 3) != points).mean() > 0.99
    assert stats.kstest(r, stats.gamma(5, scale=1 / 3).cdf).pvalue > 1e-3
    assert stats.kstest(abs(points[:, 2] / r) ** 3, "uniform").pvalue > 1e-3
    assert (
        stats.kstest(np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi) + 0.5, "uniform").pvalue
        > 1e-3
    )


@pytest.mark.parametrize("offset", [0.0, 1e-12])
@pytest.mark.parametrize("name", ["spherical", "drift", "improved"])
def test_an_electron_on_a_nucleus_gives_no_nan_and_leaves(name, offset):
    trial = trial_of(molecule(diatomic("Li", "H", 3.0), "6-31g"))
    positions = positions_of(sample_of(trial, 64), 4)
    tile = tile_of(trial)
    positions[:, 0] = trial.system.positions[0] + [offset, 0, 0]
    walkers = walkers_at(positions)
    assert np.isfinite(evaluate(tile, walkers).energy).all()
    sweep(
        Propagator(moves=build_moves(tile, PROPOSALS[name](trial.system, 0.05), False), probes=[]),
        walkers,
        1,
        100,
    )
    assert np.isfinite(evaluate(tile, walkers).energy).all()
    if offset or name != "spherical":  # which scales the radius, and so cannot leave exactly zero
        assert np.linalg.norm(positions_of(walkers, 4)[:, 0] - positions[:, 0], axis=1).min() > 1e-3


def test_far_fragments_start_with_their_own_electrons_and_spins():
    atoms = [["N", 0, 0, 0], ["He", 0, 0, 60], ["Li", 0, 0, 120]]
    pool = state_of(molecule(atoms, {"basis": "6-31g", "method": "uhf"}, spin=4)).pool
    homes = np.rint(pool[:, :, 2] / 60)
    assert (np.sort(homes[:, :8]) == [0, 0, 0, 0, 0, 1, 2, 2]).all()
    assert (np.sort(homes[:, 8:]) == [0, 0, 1, 2]).all()
