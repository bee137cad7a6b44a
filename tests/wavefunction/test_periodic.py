"""The kernels of a cell, against NumPy and finite differences, in a skewed cell at twists."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import inv, sqrtm

from pyqmc_mpi.hamiltonian.ewald import Ewald, build_ewald
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.sampling.evaluator import Evaluator, evaluate
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from pyqmc_mpi.simd import Lanes, method, splat, vector, zeros
from pyqmc_mpi.wavefunction.determinants.form import orbitals_of
from pyqmc_mpi.wavefunction.jastrow import FactorizedThreeBody
from pyqmc_mpi.wavefunction.psi import begin_move, end_move, try_move
from support import periodic
from support.cases import sample_of, shaken, tile_of, trial_of
from support.plane_waves import hybrid_solid

COMPLEX = (0.1, -0.27, 0.4)
THREE_CELLS = (1, 1, 0), (-1, 2, 0), (0, 0, 1)
CASES = {
    "complex twist": lambda: periodic.random_solid(COMPLEX),
    "real twist, k and -k": lambda: periodic.random_solid((0.5, 0, 0.5), THREE_CELLS),
    "spheres at a complex twist": hybrid_solid,
    "spheres at a real twist": lambda: hybrid_solid((0.5, 0, 0.5)),
    "gas at Gamma": lambda: shaken(trial_of(periodic.gas(8, 2, spin=6))),
    "gas at a real twist": lambda: shaken(trial_of(periodic.gas(4, 2, twists=[0.5, 0, 0]))),
    "gas at a complex twist": lambda: shaken(trial_of(periodic.gas(7, 2, twists=COMPLEX))),
}
every_case = pytest.mark.parametrize("name", CASES)


def scattered(trial, count):
    """Walkers near Psi^2, with each electron in some other cell."""
    positions = positions_of(sample_of(trial, count), trial.system.electrons)
    cells = np.random.default_rng(0).integers(-3, 4, positions.shape)
    return walkers_at(positions + cells @ trial.system.cell.lattice)


def test_splines_are_pyscfs_bloch_orbitals_to_their_reported_error():
    keys = COMPLEX, THREE_CELLS
    _, cell, bands = periodic.random_bands(*keys)
    trial = periodic.random_solid(*keys, spacing=0.15)
    random = np.random.default_rng(1)
    within = random.random((300, 3)) @ periodic.SKEWED  # PySCF's sums reach no further
    shifts = random.integers(-3, 4, (300, 3)) @ periodic.SKEWED
    points = within + shifts
    functions = np.array(cell.pbc_eval_gto("GTOval_sph_deriv2", within, kpts=bands.k_points))
    functions *= np.exp(1j * bands.k_points @ shifts.T)[:, None, :, None]
    overlaps = cell.pbc_intor("int1e_ovlp", kpts=bands.k_points)
    pairs = zip(bands.occupied, overlaps, strict=True)
    occupied = [c @ inv(sqrtm(c.conj().T @ s @ c)) for c, s in pairs]
    exact = np.concatenate([f @ c for f, c in zip(functions, occupied, strict=True)], axis=2)
    exact = np.sqrt(cell.vol) * np.stack([*exact[:4], exact[4] + exact[7] + exact[9]], axis=2)
    parts = orbitals_of(trial, 0, np.arange(trial.system.up)).at(points)
    squares = np.mean(abs(parts[:, ::2] + 1j * parts[:, 1::2] - exact) ** 2, axis=(0, 1))
    squares /= np.mean(abs(exact[:, :, 0]) ** 2)
    assert squares[0] < 1e-9
    reported = trial.expansion.bloch.errors
    assert [squares[1:4].sum() / 2, squares[4] / 4] == pytest.approx(reported, rel=0.6)


@every_case
def test_the_value_and_the_local_energy_match_the_reference(name):
    trial = CASES[name]()
    walkers = scattered(trial, 3)
    found = evaluate(tile_of(trial), walkers)
    for k, positions in enumerate(positions_of(walkers, trial.system.electrons)):
        psi = periodic.value(trial, positions)
        sign = 1 if np.iscomplexobj(psi) else np.sign(psi)
        assert (found.sign[k], found.logarithm[k]) == pytest.approx((sign, np.log(abs(psi))), 1e-9)
        potential = found.energy[k] - found.terms[k, 0] - found.terms[k, 3]
        expected = periodic.local_potential(trial.system, positions)
        assert potential == pytest.approx(expected, abs=3e-5 * len(positions))


@every_case
def test_an_electron_that_crosses_the_cell_takes_the_twist(name):
    trial = CASES[name]()
    cell = trial.system.cell
    (positions,) = positions_of(sample_of(trial, 1), trial.system.electrons)
    moved = positions.copy()
    moved[0] += [1, -2, 4] @ cell.lattice
    ratio = periodic.value(trial, moved) / periodic.value(trial, positions)
    assert ratio == pytest.approx(np.exp(2j * np.pi * np.dot([1, -2, 4], cell.twist)), abs=1e-8)


@every_case
def test_derivatives_match_finite_differences(name):
    """With a fixed phase, they are the real parts of grad Psi / Psi and lap Psi / Psi."""
    trial = CASES[name]()
    walker = scattered(trial, 1)
    (positions,) = positions_of(walker, trial.system.electrons)
    found = evaluate(tile_of(trial), walker)
    h = 1e-4
    here = periodic.value(trial, positions)
    for e in (0, len(positions) - 1):
        steps = h * np.eye(len(positions))[e][:, None] * np.eye(3)[:, None]
        plus, minus = (
            [periodic.value(trial, positions + s * d) / here for d in steps] for s in (1, -1)
        )
        assert found.drift[0, e] == pytest.approx(
            np.subtract(plus, minus).real / (2 * h), 1e-5, 1e-6
        )
        assert found.laplacian[0, e] == pytest.approx(
            (np.sum([plus, minus]).real - 6) / h**2, 1e-5, 1e-4
        )


def test_the_factorized_term_sees_nearest_images():
    plain = CASES["complex twist"]()
    system = plain.system
    term = FactorizedThreeBody.start(0.8, system, system.boundary.radius)
    trial = shaken(replace(plain, jastrow={"factorized_three_body": term}))
    walkers = sample_of(trial, 8)
    moved = scattered(trial, 8)
    here, there = (evaluate(tile_of(trial), one) for one in (walkers, moved))
    without = evaluate(tile_of(replace(plain, jastrow={})), walkers)
    assert abs(here.logarithm - without.logarithm).max() > 0.01
    assert there.logarithm == pytest.approx(here.logarithm, abs=1e-9)
    assert there.terms == pytest.approx(here.terms, abs=1e-7)


@pytest.mark.parametrize("name", ["complex twist", "spheres at a complex twist"])
def test_the_nonlocal_energy_matches_the_reference(name):
    trial = CASES[name]()
    walkers = scattered(trial, 2)
    found = np.mean(
        [evaluate(tile_of(trial, points=50), walkers, k).terms[:, 3] for k in range(30)], 0
    )
    positions = positions_of(walkers, trial.system.electrons)
    expected = [periodic.nonlocal_potential(trial, one) for one in positions]
    assert found == pytest.approx(expected, abs=2e-3) and max(map(abs, expected)) > 0.05


class Updates(Evaluator):
    """Moves every electron in turn. The row has the product of the ratios, and the last drift."""

    @method
    def fill(self) -> None:
        psi = self.tile.psi
        product = splat(1.0)
        for e in range(len(psi.positions)):
            point = psi.positions[e] + vector(splat(0.3), splat(-0.5), splat(0.2 * e))
            if e == 1:  # as a T-move does it
                product *= try_move(psi, e, point, begin_move(psi, e)[0])[0]
                psi.displace(e, point, splat(0.0) == 0.0)
                continue
            ratio, drift = try_move(psi, e, point, begin_move(psi, e)[0])
            end_move(psi, e, point, splat(0.0) == 0.0)
            product *= ratio
            self.row[1] = drift.y
        self.row[0] = product


@every_case
def test_updates_during_a_sweep_match_a_fresh_start(name):
    trial = CASES[name]()
    walkers = scattered(trial, 8)
    electrons = trial.system.electrons
    row = zeros(Lanes, 2)
    found = Updates(tile=tile_of(trial), row=row).table(walkers, 0)
    moves = [[0.3, -0.5, 0.2 * e] for e in range(electrons)]
    moved = walkers_at(positions_of(walkers, electrons) + moves)
    before, after = (evaluate(tile_of(trial), one) for one in (walkers, moved))
    ratios = before.sign * after.sign * np.exp(after.logarithm - before.logarithm)
    assert found[:, 0] == pytest.approx(ratios, rel=1e-7, abs=0)
    assert found[:, 1] == pytest.approx(after.drift[:, -1, 1], rel=1e-7)


def test_parameter_derivatives_match_finite_differences():
    trial = CASES["complex twist"]()
    parameters = choose_parameters(trial, ["jastrow"])
    walkers = scattered(trial, 8)
    found = Differentiator(trial, parameters, tile_of(trial))(walkers, 3)
    step = 1e-6 * np.random.default_rng(2).standard_normal(parameters.count)
    plus, minus = (
        evaluate(tile_of(parameters.apply(trial, s * step)), walkers, 3) for s in (1, -1)
    )
    assert 2 * found.logarithmic @ step == pytest.approx(
        plus.logarithm - minus.logarithm, 1e-6, 1e-12
    )
    assert 2 * found.of_energy @ step == pytest.approx(plus.energy - minus.energy, 1e-5, 1e-11)


class Coulomb(Evaluator):
    ewald: Ewald

    @method
    def fill(self) -> None:
        self.row[0], self.row[1] = self.ewald.energies()


@pytest.mark.parametrize("sharpness", [4.5, 5.5])
def test_the_ewald_kernel_converges_to_the_exact_sum(sharpness):
    trial = CASES["real twist, k and -k"]()
    system = trial.system
    tile = tile_of(trial)
    row = zeros(Lanes, 2)
    walkers = scattered(trial, 2)
    ewald = build_ewald(system, tile.psi, sharpness)
    found = Coulomb(tile=tile, row=row, ewald=ewald).table(walkers, 0).sum(axis=1)
    charges = np.append(system.charges, -np.ones(system.electrons))
    for total, electrons in zip(found, positions_of(walkers, system.electrons), strict=True):
        exact = system.cell.coulomb_energy(np.vstack([system.positions, electrons]), charges)
        assert total + system.nuclear_repulsion == pytest.approx(exact, abs=1e-8)
