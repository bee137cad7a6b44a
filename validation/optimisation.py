"""The optimiser with its default settings, and DMC with the functions that it gives."""

import math
from unittest.mock import patch

from pyqmc_mpi.optimization import subspace
from pyqmc_mpi.statistics import Estimate
from support.cases import HELIUM_ENERGY, WATER, difference, example, molecule, run, stages_of
from validation.rows import bounded, measured, near, within

_EV = 27.211386
_EXACT_C2 = -75.9265
_EXACT_C = -37.8450
_CASINO = {
    "Be": Estimate(-14.65726, 6e-5),
    "Be CAS": Estimate(-14.66738, 2e-5),
    "Ne": Estimate(-128.9232, 6e-4),
}
_CASINO_TIMESTEP_ERROR = 1e-4  # they are not extrapolated, and their He is 6e-5 below exact
_WATER = Estimate(-76.421, 1e-3)
_C2_ERROR = Estimate(1.6, 0.05)  # in eV, from the review, which gives one decimal
_C2_DISSOCIATION_ERROR = Estimate(0.8, 0.05)


def _five_seeds(name, setup, optimize, steps, limit, target):
    """Gives the row of VMC energies, and the results of the first seed, which goes on to DMC."""
    stages = [{"optimize": optimize}, {"vmc": {"steps": steps}}]
    first = run(setup, *stages, {"dmc": {"target_error": target}})
    runs = [first] + [run(setup, *stages, seed=seed) for seed in range(2, 6)]
    energies = [results["stages"][1]["energy"] for results in runs]
    *others, highest = sorted(energies, key=lambda energy: energy["value"])
    check = f"{name}, highest VMC energy of 5 seeds"
    notes = {"the others": [energy["value"] for energy in others]}
    holds = highest["value"] <= limit
    return measured(check, highest, holds, at_most=limit, notes=notes, digits=7), first


def _correlation(name, results):
    return bounded(f"{name}, T_c of VMC", results["stages"][1]["autocorrelation_time"], at_most=2)


def helium():
    row, results = _five_seeds("He", molecule("He", "cc-pvqz"), {}, 4000, -2.9035, 5e-5)
    yield from [row, near("He, zero-step DMC", results["energy"], HELIUM_ENERGY, 5e-5)]


def beryllium():
    row, results = _five_seeds("Be", molecule("Be", "cc-pvqz"), {}, 2000, -14.648, 2e-4)
    yield from [row, _correlation("Be", results)]
    yield near("Be, zero-step DMC", results["energy"], _CASINO["Be"], 2e-4, _CASINO_TIMESTEP_ERROR)


def beryllium_cas():
    optimize = stages_of("be_cas")[0]["optimize"]
    row, results = _five_seeds("Be CAS(2,4)", example("be_cas"), optimize, 2000, -14.665, 1.5e-4)
    yield row
    check = "Be CAS(2,4), zero-step DMC"
    yield near(check, results["energy"], _CASINO["Be CAS"], 1.5e-4, _CASINO_TIMESTEP_ERROR)


def neon():
    row, results = _five_seeds("Ne", example("ne"), {}, 4000, -128.895, 1.5e-3)
    yield from [row, near("Ne, zero-step DMC", results["energy"], _CASINO["Ne"], 1.5e-3)]


def water():
    row, results = _five_seeds("Water", example("h2o"), {}, 1000, -76.385, 6e-4)
    yield from [row, near("Water, zero-step DMC", results["energy"], _WATER, 6e-4)]


def _error_in_ev(energy, exact):
    return {"value": (energy["value"] - exact) * _EV, "error": energy["error"] * _EV}


def many_parameters():
    """The subspace against the dense matrices, from the same start and with the same samples."""
    orbitals = {"method": "sci", "threshold": 9e-4, "selection": {"determinants": 30_000}}
    setup = molecule(WATER, orbitals, ecp="ccecp")
    keys = {"parameters": ["jastrow", "csf", "orbitals"], "variance_share": 0.02}
    stages = {"optimize": keys | {"samples": 200_000}}, {"vmc": {"walkers": 512, "steps": 2000}}
    results = run(setup, *stages)
    with patch.object(subspace, "_MOST_DENSE", math.inf):
        dense = run(setup, *stages)
    check = f"Water, {results['stages'][0]['parameters']} parameters: VMC, not above the dense one"
    excess = difference(results["energy"], dense["energy"])
    holds = excess["value"] <= 3 * excess["error"] and results["energy"]["error"] <= 5e-4
    yield measured(check, results["energy"], holds, notes={"dense": dense["energy"]})


def c2():
    results = run(example("c2"), *stages_of("c2"))
    atom = run(molecule("C", "cc-pvtz"), stages_of("c2")[0], {"dmc": {"target_error": 7e-4}})[
        "energy"
    ]
    yield _correlation("C2", results)
    total = _error_in_ev(results["energy"], _EXACT_C2)
    yield near("C2, fixed-node error in eV", total, _C2_ERROR, 0.05)
    binding = _error_in_ev(difference(results["energy"], atom, 2), _EXACT_C2 - 2 * _EXACT_C)
    yield near("C2, that of the dissociation energy", binding, _C2_DISSOCIATION_ERROR, 0.06)


def c2_cas():
    results = run(example("c2_cas"), *stages_of("c2_cas"))
    total = _error_in_ev(results["energy"], _EXACT_C2)
    yield within("C2 CAS(8,8), fixed-node error in eV", total, 0, 0.6, 0.06)
