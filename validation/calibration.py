"""Whether error bars cover the known answer as often as they claim, over many seeds."""

import tempfile

import numpy as np

import pyqmc_mpi
from support.cases import HELIUM_ENERGY, WATER, molecule, one_slater_function, pade, run
from validation.automatic import two_lines
from validation.rows import bounded
from validation.store import runs_folder

_SEEDS = range(1000, 1200)
# No rule was designed or adjusted on these. Whoever does that must take new ones.
_UNSEEN_SEEDS = range(72000, 72200)
_FEW = {"walkers": 64, "branch_interval": 16}  # short runs, whose errors rest on 7 to 30 blocks
_HELIUM = one_slater_function("He", 2.0, pade(0.15))


def _coverage(name, setup, stage, exact):
    return shares(name, [run(setup, stage, seed=seed)["energy"] for seed in _SEEDS], exact)


def shares(name, estimates, exact, **fields):
    """Two rows, of which the first gets `fields`."""
    sigmas = np.array([abs(one["value"] - exact) / one["error"] for one in estimates])
    check = f"{name}: % of {len(sigmas)} runs within one error"
    yield bounded(check, 100 * np.sum(sigmas <= 1) / len(sigmas), 58, 78, **fields)
    yield bounded("Within two errors", 100 * np.sum(sigmas <= 2) / len(sigmas), 90)


def vmc():
    """With exponent 2 and no Jastrow factor, the energy is zeta^2 - 27 zeta / 8."""
    stage = {"vmc": {"walkers": 64, "proposal": "drift"}}
    yield from _coverage("VMC", one_slater_function("He", 2.0), stage, -2.75)


def dmc():
    stage = {"dmc": _FEW | {"timestep": 0.02, "steps": 4000}}
    yield from _coverage("DMC", _HELIUM, stage, HELIUM_ENERGY)


def extrapolation():
    stage = {"dmc": {**_FEW, "timestep": [0.04, 0.02, 0.01], "steps": 4000}}
    yield from _coverage("Zero-step DMC", _HELIUM, stage, HELIUM_ENERGY)


def target_error():
    stage = {"dmc": {**_FEW, "timestep": [0.04, 0.02, 0.01], "target_error": 4e-3}}
    yield from _coverage("Zero-step DMC that stops at a target", _HELIUM, stage, HELIUM_ENERGY)


def automatic():
    """The shortest runs that the program chooses itself. Gaussian tails give H a slow mode."""
    with tempfile.TemporaryDirectory() as folder:
        run(molecule("H"), {"optimize": {}}, folder=folder)
        setup = {"wavefunction": {"file": f"{folder}/wavefunction.h5"}}
        stage = {"dmc": _FEW | {"target_error": 1e-3}}
        yield from _coverage("Zero-step DMC of H in cc-pVTZ, shortest run", setup, stage, -0.5)


def _whole_run(name, data, seed):
    return pyqmc_mpi.run(data | {"seed": seed}, runs_folder() / name / str(seed))


def _energies(name, data, count=None):
    return [_whole_run(name, data, seed)["energy"] for seed in _UNSEEN_SEEDS[:count]]


def lithium():
    """Its Hartree-Fock node costs about 0.01 mHa, so the exact energy serves."""
    energies = _energies("lithium", two_lines([["Li", 0, 0, 0]]))
    yield from shares("Li, all left to the program", energies, -7.47806)


def boron():
    """Each seed has its own Jastrow factor, and so its own localisation error."""
    data = two_lines([["B", 0, 0, 0]], ecp="ccecp")
    long_run = _whole_run("boron", data | {"target_error": 8e-5}, 1)["energy"]
    name = "B, ccECP, all left to the program"
    energies = _energies("boron", data)
    yield from shares(name, energies, long_run["value"], notes={"a long run": long_run})


def water():
    energies = _energies("water", two_lines(WATER, 2e-3, ecp="ccecp"), 60)
    values, errors = (np.array([one[key] for one in energies]) for key in ("value", "error"))
    ratio = values.std(ddof=1) / errors.mean()
    name = f"Water, ccECP, to 2 mHa: the scatter of {len(values)} runs over their mean error"
    yield bounded(name, ratio, 0.8, 1.2)


def dipole():
    """A dipole relaxes far more slowly than the energy, which sets the length of the run."""
    data = two_lines([["Li", 0, 0, 0], ["H", 0, 0, 3.015]]) | {"observables": {"dipole": True}}
    results = [_whole_run("dipole", data, seed) for seed in _UNSEEN_SEEDS[:100]]
    results.append(_whole_run("dipole", data | {"target_error": 1.5e-4}, 1))
    dipoles = [one["observables"]["dipole"] for one in results]
    for axis, letter in enumerate("xyz"):
        *found, long_run = ({key: one[key][axis] for key in ("value", "error")} for one in dipoles)
        name = f"LiH's dipole along {letter}"
        yield from shares(name, found, long_run["value"], notes={"a long run": long_run})
