"""The non-local energy, its Russian roulette, and T-moves."""

from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi.drivers.context import plain_propagator, sweep
from pyqmc_mpi.drivers.propagator import Propagator
from pyqmc_mpi.hamiltonian import pseudopotential
from pyqmc_mpi.hamiltonian.angular_quadrature import grid_points
from pyqmc_mpi.hamiltonian.pseudopotential import Semilocal
from pyqmc_mpi.hamiltonian.quadrature_rules import default_points
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import POSITIONS, positions_of, walkers_at
from pyqmc_mpi.simd import Bundle, LaneList, Lanes, LaneTable, Vector, VectorList, method, zeros
from pyqmc_mpi.wavefunction.psi import Psi
from support import periodic, reference
from support.cases import (
    assert_near,
    molecule,
    sample_of,
    shaken,
    tile_of,
    trial_of,
)
from support.trial_functions import CASES


@pytest.mark.parametrize("name", ["ecp", "mirror_ecp", "mixed_ecp", "cut_off_ecp"])
@pytest.mark.parametrize("with_jastrow", [True, False])
def test_the_nonlocal_energy_matches_the_reference(name, with_jastrow):
    """The mean over 400 turns of the 50-point grid, whose own noise is then about 1e-5."""
    trial = shaken(trial_of(CASES[name]), 0.03)
    tile = tile_of(trial, points=50, with_jastrow=with_jastrow)
    walkers = sample_of(trial, 16)
    strongest = np.argsort(abs(evaluate(tile, walkers).terms[:, 3]))[-2:]
    for positions in positions_of(walkers[strongest], trial.system.electrons):
        energies = evaluate(tile, walkers_at(np.tile(positions, (400, 1, 1)))).terms[:, 3]
        expected = reference.nonlocal_potential(trial, positions, with_jastrow)
        assert abs(expected) > 0.01
        assert energies.mean() == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("name", ["ecp", "mixed_ecp"])
def test_determinant_t_moves_leave_the_jastrow_factor_out_of_the_positive_terms_only(name):
    trial = shaken(trial_of(CASES[name]), 0.03)
    tile = tile_of(trial, points=50, jastrow_where_positive=False)
    walkers = sample_of(trial, 16)
    strongest = np.argmax(abs(evaluate(tile, walkers).terms[:, 3]))
    positions = positions_of(walkers, trial.system.electrons)[strongest]
    energies = evaluate(tile, walkers_at(np.tile(positions, (4000, 1, 1)))).terms[:, 3]
    whole, bare = (reference.nonlocal_terms(trial, positions, j, 59) for j in (True, False))
    expected = np.where(whole > 0, bare, whole).sum()
    assert min(abs(expected - whole.sum()), abs(expected - bare.sum())) > 3e-3
    assert energies.mean() == pytest.approx(expected, abs=3e-4)


class TMoves(Propagator):
    pseudopotential: Semilocal

    @method
    def step(self, sums: LaneTable) -> None:
        self.pseudopotential.energies()
        self.pseudopotential.t_move()


@pytest.mark.parametrize("points", [6, None], ids=["always", "with roulette"])
def test_t_moves_leave_the_trial_density_stationary(points):
    """With no other move, and a long step, any imbalance would pile up."""
    trial = trial_of(molecule("Si", "ccecp-cc-pvdz", "two_body", ecp="ccecp"))
    tile = tile_of(trial, timestep=0.5, points=points)
    walkers = sample_of(trial, 12000, sweeps=20)
    before = walkers.copy()
    sweep(
        TMoves(
            moves=plain_propagator(tile, trial).moves,
            probes=[],
            pseudopotential=tile.hamiltonian.pseudopotential,
        ),
        walkers,
        21,
        70,
    )
    assert (before != walkers)[:, POSITIONS:].any(axis=1).mean() > 0.5
    change = evaluate(tile, walkers).logarithm - evaluate(tile, before).logarithm
    assert_near({"value": change.mean(), "error": change.std() / np.sqrt(len(change))}, 0, 0.01)


class RefusedMove(Bundle):
    """Offers walker 0 the first point of its grid that has t > 0, and notes t there and back."""

    pseudopotential: Semilocal
    weights: LaneList
    points: VectorList

    @method
    def offer(self, e: int) -> None:
        quadrature = self.pseudopotential.quadrature
        quadrature.psi.rebuild()
        quadrature.select(e, 0)
        quadrature.integrate(0, e)
        self.weights[0] = quadrature.t_weights[0]
        self.points[0] = grid_points(quadrature, 0, 0)
        self.pseudopotential.try_t_move(0, e, 1e-12, 1.0)
        self.weights[1] = quadrature.t_weights[0]


def test_a_t_move_of_a_complex_function_is_in_detailed_balance():
    """|Psi(x)|^2 t(x -> y) = |Psi(y)|^2 t(y -> x), with carbon's s channel made attractive."""
    trial = periodic.random_solid((0.1, -0.27, 0.4))
    first, carbon, last = trial.system.atoms
    terms = carbon.ecp.terms.copy()
    terms[terms[:, 0] == 0, 3] *= -1
    carbon = replace(carbon, ecp=replace(carbon.ecp, terms=terms))
    trial = replace(trial, system=replace(trial.system, atoms=(first, carbon, last)))
    (before,) = positions_of(sample_of(trial, 1), 6)
    before[4] = carbon.position + np.array([0.5, -0.4, 0.3])
    tile = tile_of(trial, timestep=0.1, points=6)
    tile.load(walkers_at(np.tile(before, (8, 1, 1))), 0)
    move = RefusedMove(
        pseudopotential=tile.hamiltonian.pseudopotential,
        weights=zeros(Lanes, 2),
        points=zeros(Vector, 1),
    )
    move.offer(4)
    slot = np.flatnonzero(move.weights[0])[0]
    after = before.copy()
    after[4] = move.points[0, :, slot]
    ratio = periodic.value(trial, after) / periodic.value(trial, before)
    assert abs(ratio.imag) > 0.1 * abs(ratio)
    there, back = move.weights[:, slot]
    assert there == pytest.approx(abs(ratio) ** 2 * back, rel=1e-8)


def test_russian_roulette_keeps_the_mean(monkeypatch):
    """Made far bolder than it is, so that most of the energy comes from quadratures at risk."""
    monkeypatch.setattr(pseudopotential, "_WEAK_POTENTIAL", 1.0)
    monkeypatch.setattr(pseudopotential, "_STRONGEST_WEAK_POTENTIAL", 10.0)
    always, at_times = nonlocal_energies("cut_off_ecp", 40000)
    change = at_times - always
    error = change.std() / np.sqrt(len(change))
    assert change.std() > 0.3 and error < 0.01
    assert abs(change.mean()) < 3 * error


@pytest.mark.parametrize("name", ["ecp", "cut_off_ecp"])
def test_russian_roulette_adds_under_a_hundredth_to_the_variance(name):
    always, at_times = nonlocal_energies(name, 4000)
    assert 0 < np.var(at_times - always) < 0.01 * trial_of(CASES[name]).system.typical_variance


def nonlocal_energies(name, count):
    """Without the roulette and with it, on the same grids."""
    trial = trial_of(CASES[name])
    walkers = sample_of(trial, count, sweeps=3)
    points = default_points(max(atom.ecp.highest_channel for atom in trial.system.nuclei))
    return [evaluate(tile_of(trial, points=p), walkers).terms[:, 3] for p in (points, None)]


class Displacer(Bundle):
    psi: Psi

    @method
    def displace_two(self, first: int, points: VectorList, moved: LaneList) -> None:
        self.psi.rebuild()
        for e in range(2):
            self.psi.displace(first + e, points[e], moved[e] > 0.5)


@pytest.mark.parametrize("spin", [0, 1])
@pytest.mark.parametrize("name", ["mirror_ecp", "determinants"])
def test_a_t_move_leaves_the_ratios_of_later_electrons_right(name, spin):
    trial = trial_of(CASES[name])
    random = np.random.default_rng(0)
    tile = tile_of(trial)
    tile.load(sample_of(trial, 8), 0)
    before = tile.psi.positions.copy()
    first = spin * trial.system.up + 1
    moves = random.standard_normal((2, 3, 8)), random.random((2, 8))
    Displacer(psi=tile.psi).displace_two(first, *moves)
    assert 4 < (tile.psi.positions != before).any(axis=1).sum() < 16

    def later_gammas():
        return np.concatenate([one.gamma for one in tile.psi.antisymmetric.spins])[first + 1 :]

    updated = later_gammas()
    tile.psi.rebuild()
    assert updated == pytest.approx(later_gammas(), rel=1e-7, abs=1e-9)
