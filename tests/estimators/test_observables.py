"""Observables against hydrogen, where all is analytic, and against PySCF's integrals."""

import numpy as np
import pytest

from support.cases import molecule, one_slater_function, run
from support.orbitals import pyscf_molecule

SHELLS = {"radius": 4.0, "bins": 16}


def assert_all_near(estimate, expected, largest_error, allowance=0.0):
    """Four standard errors, since many numbers are compared at once."""
    value = np.array(estimate["value"])
    error = np.array(estimate["error"])
    assert (error <= largest_error).all(), error
    assert (abs(value - expected) <= 4 * error + allowance).all(), (value, expected, error)


@pytest.fixture(scope="module")
def hydrogen():
    """Psi = exp(-0.8 r). Each estimator samples exp(-2 zeta r), with zeta = 0.8, 0.9 or 1."""
    wanted = {
        "moments": True,
        "radial_density": SHELLS,
        "density_at": [[0, 0, 0], [0, 0, 1]],
        "forward_time": 12,
    }
    stages = (
        {"vmc": {"steps": 4000}},
        {"dmc": {"timestep": 0.02, "steps": 50000, "weight_factor": "plain"}},
    )
    vmc, dmc = run(one_slater_function("H", 0.8), *stages, observables=wanted)["stages"]
    return {
        name: entry | dmc["observables"].get(name, {}) for name, entry in vmc["observables"].items()
    }


def moments(zeta):
    return np.array([zeta, 1.5 / zeta, 3 / zeta**2, 0, 0, 0])


def shell_density(zeta):
    edges = np.linspace(0, SHELLS["radius"], SHELLS["bins"] + 1)
    x = 2 * zeta * edges
    return -np.diff(np.exp(-x) * (1 + x + x * x / 2)) / (4 / 3 * np.pi * np.diff(edges**3))


@pytest.mark.parametrize(("estimator", "zeta"), [("vmc", 0.8), ("mixed", 0.9), ("pure", 1.0)])
def test_each_estimator_samples_its_own_density(hydrogen, estimator, zeta):
    """The allowance, 0.5 %, is for the time step with no cusp; the estimators differ by 10 %."""
    for name, exact in [("moments", moments(zeta)), ("radial_density", shell_density(zeta))]:
        assert_all_near(hydrogen[name][estimator], exact, 0.025 * exact, 0.005 * exact)


def test_the_extrapolated_estimator_is_twice_mixed_minus_vmc(hydrogen):
    exact = 2 * moments(0.9) - moments(0.8)
    assert_all_near(hydrogen["moments"]["extrapolated"], exact, 0.01 * exact, 0.01 * exact)


def test_zero_variance_densities_are_exact_at_points_and_less_noisy(hydrogen):
    def density(r):
        return 0.8**3 / np.pi * np.exp(-1.6 * np.array(r))

    improved = hydrogen["radial_density_improved"]
    assert_all_near(improved["vmc"], density(improved["radius"]), 1e-3)
    assert improved["vmc"]["error"][0] < hydrogen["radial_density"]["vmc"]["error"][0] / 2
    assert_all_near(hydrogen["density_at"]["vmc"], density([0, 1]), 5e-3)


def test_multipoles_and_pair_density_of_a_determinant_match_integrals():
    from pyscf import scf

    atoms = [["Li", 0.2, 0.1, 0], ["H", 1.2, 2.1, 2.0]]
    wanted = {
        "dipole": True,
        "quadrupole": True,
        "origin": [0, 0, 0],
        "pair_density": {"radius": 20, "bins": 400},
    }
    (stage,) = run(
        molecule(atoms, "cc-pvdz", "none", False), {"vmc": {"steps": 4000}}, observables=wanted
    )["stages"]
    found = stage["observables"]
    field = scf.RHF(pyscf_molecule(atoms, basis="cc-pvdz")).run()
    assert_all_near(found["dipole"]["vmc"], field.dip_moment(unit="AU", verbose=0), 5e-3)
    quadrupole = field.quad_moment(unit="AU", origin=(0, 0, 0), verbose=0)
    assert_all_near(
        found["quadrupole"]["vmc"], quadrupole[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], 0.03
    )
    pairs = (
        np.array(found["pair_density"]["vmc"]["value"])
        * 4
        / 3
        * np.pi
        * np.diff(np.linspace(0, 20, 401) ** 3)
    )
    assert pairs.sum() == pytest.approx(6, abs=1e-6)
    repulsion = pairs @ (1 / np.array(found["pair_density"]["radius"]))
    assert repulsion == pytest.approx(stage["components"]["electron_electron"]["value"], abs=0.01)


def test_observables_do_not_change_the_walk():
    stages = {"vmc": {"steps": 100}}, {"dmc": {"timestep": 0.05, "steps": 300, "walkers": 64}}
    setup = one_slater_function("He", 1.8)
    watched = run(setup, *stages, observables={"moments": True})
    plain = run(setup, *stages)
    assert watched["energy"] == plain["energy"] and "observables" not in plain["stages"][-1]
