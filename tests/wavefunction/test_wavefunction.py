"""The kernels' wave function and local energy against independent evaluations."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from pyqmc_mpi.simd import Bundle, Lanes, LaneTable, Vector, VectorList, method, splat, zeros
from pyqmc_mpi.wavefunction.orbitals import build_orbitals
from pyqmc_mpi.wavefunction.psi import Psi, begin_move, end_move, try_move
from support import reference
from support.cases import (
    WATER,
    bare_file,
    diatomic,
    example,
    molecule,
    sample_of,
    shaken,
    tile_of,
    trial_of,
)
from support.orbitals import pyscf_molecule

BENT = [["O", 0.1, 0.2, 0.0], ["H", 0.3, 1.6, 1.0], ["H", -0.5, -1.3, 1.2]]
CAS = {"basis": "cc-pvdz", "method": "casci", "threshold": 1e-5}
AMMONIA = [["N", 0, 0, 0], ["H", 1.8, 0, 0.7], ["H", -0.9, 1.5, 0.7], ["H", -0.9, -1.5, 0.7]]
OWN_SCALES = {
    "electron_electron": {"scale": 0.6},
    "electron_nucleus": {"scale": 1.1},
    "electron_electron_nucleus": {"scale": 0.9},
}
CASES = {
    "slater": example("li2_unr"),
    "gaussian": molecule(BENT, "cc-pvdz"),
    "cartesian_uhf": molecule(BENT[:2], {"basis": "6-31g*", "cartesian": True, "method": "uhf"}),
    "cusp_in_jastrow": molecule(diatomic("Li", "H", 3.0), "6-31g", "two_body", cusps=False),
    "no_down_electron": molecule("He", "cc-pvtz", spin=2),
    "determinants": molecule(BENT, CAS | {"active_space": {"electrons": 6, "orbitals": 6}}),
    "open_shell_cas": molecule(BENT[:2], CAS | {"active_space": {"electrons": 5, "orbitals": 5}}),
    "ecp": molecule([["Si", 0, 0, 0], ["O", 0.5, 0.4, 2.8]], "ccecp-cc-pvdz", ecp="ccecp"),
    "mirror_and_own_scales": molecule(AMMONIA, "cc-pvdz", OWN_SCALES),
    "mirror_ecp": molecule(diatomic("N", "N", 2.1), "ccecp-cc-pvdz", ecp="ccecp"),
    "mixed_ecp": molecule(
        BENT, {"basis": {"O": "ccecp-cc-pvdz", "H": "cc-pvdz"}}, ecp={"O": "ccecp"}
    ),
}
every_case = pytest.mark.parametrize("name", CASES)


def away_from_kinks(trial, walkers):
    """The reference's small circles must not cross a cusp, or the radius of its correction."""
    positions = positions_of(walkers, trial.system.electrons)
    r = reference.distance(positions[:, :, None] - trial.system.positions)
    clear = (r > 0.05) & (abs(r - trial.cusp_radii) > 0.01)
    return walkers[clear.all(axis=(1, 2))]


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


@every_case
def test_updates_during_a_sweep_match_fresh_evaluations(name):
    trial = shaken(trial_of(CASES[name]))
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
        return np.count_nonzero(orbitals.entry_coefficients)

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
            occupied = trial.expansion.occupations(s)[0]
            which = trial.expansion.orbital_set(s)
            if len(occupied):
                values = build_orbitals(trial.orbital_set(which, occupied)).at(grid.coords)[:, :, 0]
                overlap = values.T * grid.weights @ values
                assert overlap == pytest.approx(np.eye(len(occupied)), abs=1e-4), entry["file"]


@pytest.mark.parametrize("name", ["ecp", "mirror_ecp", "mixed_ecp"])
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


SLATER_WITH_VIRTUAL = example("li2_unr")
SLATER_WITH_VIRTUAL["wavefunction"]["orbitals"]["slater"]["up"].append([0, 1, 0.3, 0, 0, 1, 0.3, 0])
ECP_CAS = CAS | {"basis": "ccecp-cc-pvdz", "active_space": {"electrons": 4, "orbitals": 4}}


@pytest.mark.parametrize(
    ("setup", "kinds"),
    [
        (CASES["cartesian_uhf"], ["jastrow", "orbitals"]),
        (CASES["no_down_electron"], ["jastrow", "orbitals"]),
        (CASES["mirror_and_own_scales"], ["jastrow"]),
        (CASES["open_shell_cas"], ["jastrow", "csf", "orbitals"]),
        (molecule(WATER, ECP_CAS, ecp="ccecp"), ["jastrow", "csf", "orbitals"]),
        (SLATER_WITH_VIRTUAL, ["orbitals", "exponents"]),
    ],
)
def test_parameter_derivatives_match_finite_differences(setup, kinds):
    trial = shaken(trial_of(setup), 0.03)
    parameters = choose_parameters(trial, kinds)
    walkers = sample_of(trial, 8)
    h = 1e-6
    assert all(choose_parameters(trial, [kind]).count for kind in kinds)
    found = Differentiator(trial, parameters, tile_of(trial))(walkers, 3)
    # Random directions within each kind test every parameter at once.
    random = np.random.default_rng(2)
    ends = np.cumsum([0, *parameters.sizes])
    for first, last in [*itertools.pairwise(ends)] * 2:
        direction = np.zeros(parameters.count)
        direction[first:last] = random.standard_normal(last - first)
        plus, minus = (
            evaluate(tile_of(parameters.apply(trial, s * h * direction)), walkers, 3)
            for s in (1, -1)
        )
        slopes = [
            (plus.logarithm - minus.logarithm) / (2 * h),
            (plus.energy - minus.energy) / (2 * h),
        ]
        assert found.logarithmic @ direction == pytest.approx(slopes[0], rel=1e-6, abs=1e-6)
        assert found.of_energy @ direction == pytest.approx(slopes[1], rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", ["gaussian", "cusp_in_jastrow", "determinants"])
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
