"""The electron gas and solids, against published energies, PySCF and QMCPACK's tests."""

import tempfile

import pyqmc_mpi
from pyqmc_mpi.statistics import Estimate
from support.cases import run
from support.espresso import from_file
from support.launch import ROOT
from support.periodic import BCC_HYDROGEN, DIAMOND, gas, solid
from validation.rows import CannotRunError, near, within

_SOLIDS = ROOT.parent / "shared" / "data" / "solids"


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


def _imported(name, jastrow):
    if not _SOLIDS.is_dir():
        raise CannotRunError("it needs the files in ../shared/data/solids")
    return from_file(_SOLIDS / name, jastrow, ecp="bfd")


def imported_determinants(steps=2500):
    """The references are sums over the files' own plane waves."""
    cases = {
        "eshdf/diamond_1x1x1.h5": {"kinetic": 11.478253, "electron_electron": -2.238501},
        "eshdf/diamond_2x1x1.h5": {"kinetic": 20.466594},
        "qe/diamond_dat.save": {"kinetic": 9.514506},
        "qe/diamond_hdf5.save": {"kinetic": 9.514506},
    }
    for seed, (name, references) in enumerate(cases.items(), 1):
        found = run(_imported(name, "none"), {"vmc": {"steps": steps}}, seed=seed)
        for part, expected in references.items():
            check = f"`{name.partition('/')[2]}`, bare determinant, {part.replace('_', '-')}"
            yield near(check, found["stages"][-1]["components"][part], expected, 2e-2)


def imported_diamond(target=1.2e-3):
    """As QMCPACK's diamondC_2x1x1_pp, in the localisation that no Jastrow factor moves."""
    dmc = {"timestep": 0.005, "localization": "determinant_locality", "target_error": target}
    setup = _imported("eshdf/diamond_2x1x1.h5", "three_body")
    energy = run(setup, {"optimize": {}}, {"dmc": dmc | {"walkers": 1024}})["energy"]
    check = "`diamond_2x1x1.h5`, DMC with determinant locality"
    yield near(check, energy, Estimate(-21.8588, 1.2e-3), target)
