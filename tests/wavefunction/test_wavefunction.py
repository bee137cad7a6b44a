"""The kernels' wave function and local energy against independent evaluations."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from pyqmc_mpi.simd import Bundle, Lanes, LaneTable, Vector, VectorList, method, splat, zeros
from pyqmc_mpi.wavefunction.orbitals import build_orbitals
from pyqmc_mpi.wavefunction.psi import Psi, begin_move, end_move, try_move
from support import reference
from support.cases import (
    bare_file,
    diatomic,
    molecule,
    sample_of,
    shaken,
    tile_of,
    trial_of,
)
from support.orbitals import pyscf_molecule
from support.trial_functions import BENT, CASES, helium_cluster

every_case = pytest.mark.parametrize("name", CASES)


def away_from_kinks(trial, walkers):
    """The reference's small circles must not cross a cusp, its radius, or a cutoff."""
    positions = positions_of(walkers, trial.system.electrons)
    r = reference.distance(positions[:, :, None] - trial.system.positions)
    clear = (r > 0.05) & (abs(r - trial.cusp_radii) > 0.01)
    between = reference.distance(positions[:, :, None] - positions[:, None])
    clear = clear.all(axis=(1, 2))
    clear &= (abs(reference.depth_in_tail(trial, positions)) > 0.01).all(axis=1)
    for term in trial.jastrow.values():
        for distances in (r, between):
            clear &= (abs(distances - (term.cutoff or np.inf)) > 0.01).all(axis=(1, 2))
    return walkers[clear]


@every_case
def test_value_derivatives_and_local_energy_match_the_reference(name):
    trial = shaken(trial_of(CASES[name]))
    walkers = away_from_kinks(trial, sample_of(trial, 32))[:4]
    values = evaluate(tile_of(trial), walkers)
    points = positions_of(walkers, trial.system.electrons)
    assert len(points) == 4
    for k, positions in enumerate(points):
        psi = reference.value(trial, positions)
        (drift, laplacian) = reference.derivatives(trial, positions)
        energy = reference.local_potential(trial.system, positions) - laplacian.sum() / 2
        assert values.sign[k] * np.exp(values.logarithm[k]) == pytest.approx(
            psi.real, rel=1e-9, abs=0
        )
        assert values.drift[k] == pytest.approx(drift, rel=1e-9, abs=1e-9)
        assert values.laplacian[k] == pytest.approx(laplacian, rel=1e-9, abs=1e-9)
        assert values.energy[k] - values.terms[k, 3] == pytest.approx(energy, rel=1e-9)


@every_case
def test_derivatives_match_finite_differences(name):
    trial = shaken(trial_of(CASES[name]))
    tile = tile_of(trial)
    walker = away_from_kinks(trial, sample_of(trial, 32))[:1]
    (positions,) = positions_of(walker, trial.system.electrons)
    here = evaluate(tile, walker)
    h = 1e-3
    steps = np.eye(positions.size).reshape(-1, *positions.shape)
    moved = [evaluate(tile, walkers_at(positions + k * h * steps)) for k in (-2, -1, 1, 2)]
    ratios = np.array([v.sign * here.sign * np.exp(v.logarithm - here.logarithm) for v in moved])
    drift = np.array([1, -8, 8, -1]) @ ratios / (12 * h)
    laplacian = (np.array([-1, 16, 16, -1]) @ ratios - 30).reshape(-1, 3).sum(axis=1) / (12 * h * h)
    assert here.drift.ravel() == pytest.approx(drift, rel=1e-6, abs=1e-6)
    assert here.laplacian[0] == pytest.approx(laplacian, rel=1e-6, abs=1e-6)


class Stepper(Bundle):
    """Offers each electron its target, and accepts where told to."""

    psi: Psi

    @method
    def sweep(self, targets: VectorList, accept: LaneTable, out: LaneTable) -> None:
        self.psi.rebuild()
        for e in range(len(targets)):
            jastrow, old = begin_move(self.psi, e)
            ratio, new = try_move(self.psi, e, targets[e], jastrow)
            out[e, 0] = ratio
            out[e, 1] = old.x
            out[e, 2] = new.z
            end_move(self.psi, e, targets[e], accept[0, e] > splat(0.5))
        self.psi.end_sweep()
        self.psi.differentiate()


@pytest.mark.parametrize("name", [*CASES, "large"])
def test_updates_during_a_sweep_match_fresh_evaluations(name):
    trial = shaken(trial_of(CASES.get(name) or helium_cluster()))
    random = np.random.default_rng(1)
    n = trial.system.electrons
    tile = tile_of(trial)
    positions = positions_of(sample_of(trial, 8), n)
    targets = zeros(Vector, n)
    accept = random.random((1, n, 8))
    out = zeros(Lanes, n, 3)
    tile.psi.positions[...] = positions.transpose(1, 2, 0)
    targets[...] = tile.psi.positions + 0.3 * random.standard_normal(targets.shape)
    Stepper(psi=tile.psi).sweep(targets, accept, out)
    swept = tile.psi.drift.transpose(2, 0, 1).copy(), tile.psi.laplacian.T.copy()
    for e in range(n):
        moved = positions.copy()
        moved[:, e] = targets[e].T
        old = evaluate(tile, walkers_at(positions))
        new = evaluate(tile, walkers_at(moved))
        ratio = old.sign * new.sign * np.exp(new.logarithm - old.logarithm)
        assert out[e] == pytest.approx(
            np.array([ratio, old.drift[:, e, 0], new.drift[:, e, 2]]), rel=1e-8
        )
        positions[accept[0, e] > 0.5] = moved[accept[0, e] > 0.5]
    rebuilt = evaluate(tile, walkers_at(positions))
    assert (swept[0] == rebuilt.drift).all() and (swept[1] == rebuilt.laplacian).all()


def test_symmetry_and_elimination_spare_products():
    def products(trial, for_one_determinant):
        orbitals = build_orbitals(trial.orbital_set(0, np.arange(7)), for_one_determinant)
        return np.count_nonzero(orbitals.products.entry_coefficients)

    along_z = trial_of(molecule(diatomic("N", "N", 2.1), "cc-pvdz"))
    plain = np.count_nonzero(abs(along_z.expansion.orbitals[0, :, :7]) > 1e-9)
    # Three sigma_g and two sigma_u orbitals, each of which rids the others of one function.
    assert (products(along_z, False), products(along_z, True)) == (plain / 2, plain / 2 - 6 - 2)


@pytest.mark.parametrize("cartesian", [False, True])
def test_orbitals_up_to_g_match_pyscf(cartesian):
    from pyscf import scf

    atoms = BENT[:2]
    trial = trial_of(
        molecule(atoms, {"basis": "cc-pvqz", "cartesian": cartesian}, "none", False, charge=-1)
    )
    mol = pyscf_molecule(atoms, basis="cc-pvqz", cart=cartesian, charge=-1)
    points = np.random.default_rng(0).standard_normal((600, 3)) * 1.5
    ours = build_orbitals(trial.orbital_set(0)).at(points)
    ao = mol.eval_gto("GTOval_cart_deriv2" if cartesian else "GTOval_sph_deriv2", points)
    theirs = np.stack([*ao[:4], ao[4] + ao[7] + ao[9]], axis=-1)
    # One set of coefficients must give values, gradients and Laplacians, and PySCF's energy.
    coefficients = np.linalg.lstsq(
        theirs.transpose(0, 2, 1).reshape(3000, -1),
        ours.transpose(0, 2, 1).reshape(3000, -1),
        rcond=None,
    )[0]
    assert np.einsum("pfc,fo->poc", theirs, coefficients) == pytest.approx(ours, abs=1e-9, rel=1e-9)
    field = scf.RHF(mol)
    occupied = coefficients[:, :5]
    assert field.energy_tot(2 * occupied @ occupied.T) == pytest.approx(field.kernel(), abs=1e-6)


def test_the_kernels_orbitals_are_orthonormal_for_every_imported_file(shared):
    from pyscf import dft, gto

    for entry in json.loads((shared / "data/orbitals/manifest.json").read_text()):
        trial = trial_of(bare_file(shared / "data/orbitals" / entry["file"]))
        grid = dft.Grids(
            gto.M(atom=[("Be", p) for p in trial.system.positions], unit="bohr", verbose=0)
        )
        grid.atom_grid = (90, 302)
        grid.prune = None
        grid.radi_method = dft.radi.mura_knowles
        grid.build()
        for s in range(2):
            occupied = trial.expansion.space.leading(s)
            which = trial.expansion.orbital_set(s)
            if len(occupied):
                values = build_orbitals(trial.orbital_set(which, occupied)).at(grid.coords)[:, :, 0]
                overlap = values.T * grid.weights @ values
                assert overlap == pytest.approx(np.eye(len(occupied)), abs=1e-4), entry["file"]


@pytest.mark.parametrize("name", ["gaussian", "cusp_in_jastrow", "determinants", "cut_off"])
def test_the_local_energy_stays_finite_where_particles_meet(name):
    trial = shaken(trial_of(CASES[name]), 0.03)
    (positions,) = positions_of(sample_of(trial, 1), trial.system.electrons)
    for place in [*trial.system.positions, positions[1], positions[-1]]:
        near = np.tile(positions, (2, 1, 1))
        near[:, 0] = place + np.outer([1e-4, 1e-5], [0.6, 0.0, 0.8])
        energies = evaluate(tile_of(trial), walkers_at(near)).energy
        assert abs(energies[1] - energies[0]) < 10  # a wrong cusp would give 1e4 and more
    bare = replace(trial, jastrow={})
    assert abs(np.diff(evaluate(tile_of(bare), walkers_at(near)).energy)) > 1e4
