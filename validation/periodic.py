"""The electron gas and solids, against published energies, PySCF and QMCPACK's tests."""

import tempfile

import pyqmc_mpi
from pyqmc_mpi.statistics import Estimate
from support.cases import run
from support.periodic import BCC_HYDROGEN, DIAMOND, gas, solid
from validation.rows import near, within


def _unattended(setup, target):
    with tempfile.TemporaryDirectory() as folder:
        return pyqmc_mpi.run(setup | {"target_error": target, "seed": 1}, folder)


def gas_14():
    bare = run(gas(14, 5, "none"), {"vmc": {"target_error": 2e-4}})["energy"]
    yield near("Gas, 14 electrons at rs = 5, bare determinant", bare, -0.8125487, 2e-4)
    energy = _unattended(gas(14, 5), 2e-4)["energy"]
    yield near("The same, DMC", energy, -1.1102, 2e-4, allowance=2e-4)


def gas_54():
    for rs, expected, error in (
        (1, Estimate(0.53094, 2e-5), 1e-4),
        (5, Estimate(-0.07866, 1e-5), 2e-5),
    ):
        energy = _unattended(gas(54, rs), 54 * error)["energy_per_electron"]
        yield near(f"Gas, 54 electrons at rs = {rs}, DMC per electron", energy, expected, error)


def bare_diamond():
    cases = {
        "Gamma": {},
        "2x1x1": {"supercell": [2, 1, 1]},
        "a complex twist": {"twists": [0.333] * 3},
    }
    for name, keys in cases.items():
        setup = solid(DIAMOND, "none", {"method": "rhf", "basis": "bfd-vdz"}, **keys)
        found = run(setup, {"vmc": {"target_error": 2e-3}})
        check = f"Diamond, bare determinant, {name}"
        yield near(check, found["energy"], found["determinant_energy"], 2e-3)


def hydrogen():
    stages = {"optimize": {}}, {"dmc": {"timestep": 0.01, "target_error": 2e-4}}
    energy = run(solid(BCC_HYDROGEN), *stages)["energy"]
    yield near("bcc hydrogen, DMC at step 0.01", energy, Estimate(-1.84135, 8e-5), 2e-4)


def diamond():
    """The orbitals, time step and localisation of QMCPACK's diamondC_1x1x1-Gaussian_pp."""
    dmc = {"timestep": 0.005, "localization": "locality", "walkers": 1024, "target_error": 7e-4}
    energy = run(solid(DIAMOND, orbitals={"basis": "bfd-vtz"}), {"optimize": {}}, {"dmc": dmc})[
        "energy"
    ]
    yield within("Diamond, LDA orbitals, DMC", energy, -10.5325, 2e-3, 7e-4, expected_error=5e-4)
