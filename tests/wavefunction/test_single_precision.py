"""The kernels that take one walker at a time, against those that hold a walker in each lane."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi.dmc.propagator import DmcPropagator
from pyqmc_mpi.dmc.weight_factors import Cutoff
from pyqmc_mpi.estimators.series import SUMMED
from pyqmc_mpi.forces.derivatives import nuclear_derivatives
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.parallel.exact import LIMBS
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.moves import build_moves
from pyqmc_mpi.sampling.proposals import PROPOSALS
from pyqmc_mpi.sampling.walkers import POSITIONS
from pyqmc_mpi.simd import Lanes, zeros
from pyqmc_mpi.wavefunction.determinants.form import Determinants
from pyqmc_mpi.wavefunction.determinants.large.determinant import WalkerDeterminant
from support.cases import sample_of
from support.large import LARGE, complex_solid, methanes, real_solid, tile_in, with_attractive_cores

every_case = pytest.mark.parametrize("name", LARGE)
TIMESTEP = 0.1


@functools.cache
def walkers_of(name):
    return sample_of(LARGE[name](), 27, sweeps=4)


def advanced(tile, trial, walkers, first_step, steps):
    moves = build_moves(tile, PROPOSALS["improved"](trial.system, TIMESTEP), False, True)
    propagator = DmcPropagator(
        moves=moves,
        probes=[],
        recent_growth=[],
        weight_factor=Cutoff(timestep=TIMESTEP, length=1.0),
        timestep=TIMESTEP,
        max_weight=32.0,
        control=np.zeros(2),
    )
    walkers = walkers.copy()
    propagator.advance(walkers, first_step, zeros(Lanes, steps, SUMMED, LIMBS))
    return walkers


def test_the_cases_have_what_they_are_meant_to_have():
    molecule, real, twisted = (tile_in("single", build()).psi for build in LARGE.values())
    assert all(not psi.distances for psi in (molecule, real, twisted))
    assert "factorized_three_body" in methanes().jastrow
    assert not real_solid().expansion.bloch.is_complex
    assert {group.in_pairs for group in real_solid().expansion.bloch.groups[0]} == {False, True}
    assert complex_solid().expansion.bloch.is_complex and complex_solid().expansion.bloch.spheres
    assert len(complex_solid().system.cell.shifts_within(complex_solid().system.cell.radius))


@every_case
@pytest.mark.parametrize("points", [None, 12])
def test_the_function_and_its_local_energy(name, points):
    trial = LARGE[name]()
    tiles = (tile_in(precision, trial, points=points) for precision in ("single", "double"))
    single, double = (evaluate(tile, walkers_of(name)) for tile in tiles)
    assert (single.sign == double.sign).all()
    assert 1e-9 < np.median(abs(single.logarithm - double.logarithm)) < 1e-4
    assert np.median(abs(single.drift - double.drift).max(axis=(1, 2))) < 1e-3
    assert np.median(abs(single.terms - double.terms), axis=0).max() < 1e-5 * trial.system.electrons


@every_case
def test_a_step_with_t_moves_takes_the_same_path(name):
    """Rounding may flip the rare choice that is on a knife's edge."""
    trial = with_attractive_cores(LARGE[name]())
    tiles = [tile_in(precision, trial, timestep=TIMESTEP) for precision in ("single", "double")]
    single, double, without = (
        advanced(tile, trial, walkers_of(name), 1, 1)[:, POSITIONS:]
        for tile in (*tiles, tile_in("single", trial))
    )
    assert np.count_nonzero(abs(single - without) > 0.1) > len(single)
    assert np.count_nonzero(abs(single - double).max(axis=1) > 2e-3) <= 1


@every_case
def test_the_bits_depend_neither_on_the_other_walkers_nor_on_pauses(name):
    trial = with_attractive_cores(LARGE[name]())
    tile = tile_in("single", trial, timestep=TIMESTEP)
    at_once = advanced(tile, trial, walkers_of(name), 0, 4)
    order = np.random.default_rng(0).permutation(len(at_once))
    in_steps = walkers_of(name)[order]
    for step in range(4):
        in_steps = advanced(tile, trial, in_steps, step, 1)
    assert (in_steps == at_once[order]).all()


def test_a_singular_matrix_leaves_nothing_behind():
    tile = tile_in("single", methanes())
    walkers = walkers_of("molecule")[:8]
    before = evaluate(tile, walkers).energy
    lost = walkers.copy()
    lost[::2, POSITIONS] += 100.0
    assert np.isnan(evaluate(tile, lost).energy[::2]).all()
    assert (evaluate(tile, lost).energy[1::2] == before[1::2]).all()
    assert (evaluate(tile, walkers).energy == before).all()


def test_the_derivatives_for_the_optimiser_and_the_forces():
    trial = methanes()
    walkers = walkers_of("molecule")[:8]
    single, double = (tile_in(precision, trial, True) for precision in ("single", "double"))
    assert isinstance(single.psi.antisymmetric, WalkerDeterminant)
    parameters = choose_parameters(trial, ["jastrow"])
    found, expected = (Differentiator(trial, parameters, t)(walkers, 3) for t in (single, double))
    assert np.median(abs(found.of_energy - expected.of_energy).max(axis=1)) < 1e-3
    forces = []
    for tile in (single, double):
        with pytest.MonkeyPatch.context() as patch:
            if tile is double:
                patch.setattr("pyqmc_mpi.forces.derivatives.form_of", Determinants)
            derivatives = nuclear_derivatives(trial, tile.hamiltonian)
        derivatives.differentiate()
        forces.append(np.array([derivatives.out.energy, derivatives.out.logarithm]))
    assert np.median(abs(forces[0] - forces[1]).max(axis=(0, 1, 2))) < 1e-3 * abs(forces[1]).max()


def test_coefficients_that_cancel_too_much_are_left_in_double_precision():
    trial = methanes()
    term = trial.jastrow["electron_nucleus"]
    for size, is_single in (10.0, True), (1e4, False):
        wavy = size * (-1.0) ** np.arange(term.parameters.shape[1]) + 0 * term.parameters
        changed = replace(
            trial, jastrow=trial.jastrow | {"electron_nucleus": replace(term, parameters=wavy)}
        )
        assert (not tile_in("single", changed).psi.distances) == is_single
