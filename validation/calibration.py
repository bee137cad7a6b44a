"""Whether error bars cover the known answer as often as they claim, over many seeds."""

import tempfile

import numpy as np

from support.cases import HELIUM_ENERGY, molecule, one_slater_function, pade, run
from validation.automatic import unattended
from validation.rows import Row, shown

_SEEDS = range(1000, 1200)
# No rule was designed or adjusted on these. Whoever does that must take new ones.
_UNSEEN_SEEDS = range(71000, 71200)
_FEW = {"walkers": 64, "branch_interval": 16}  # short runs, whose errors rest on 7 to 30 blocks
_HELIUM = one_slater_function("He", 2.0, pade(0.15))


def _coverage(name, setup, stage, exact):
    return shares(name, [run(setup, stage, seed=seed)["energy"] for seed in _SEEDS], exact)


def shares(name, estimates, exact):
    sigmas = np.array([abs(one["value"] - exact) / one["error"] for one in estimates])
    one = np.mean(sigmas <= 1)
    two = np.mean(sigmas <= 2)
    name = f"{name}: share of {len(sigmas)} runs within 1 and 2 sigma"
    return Row(
        name,
        "58 to 78 %; 90 % or more",
        f"{one:.1%}; {two:.1%}",
        0.58 <= one <= 0.78 and two >= 0.9,
    )


def vmc():
    """With exponent 2 and no Jastrow factor, the energy is zeta^2 - 27 zeta / 8."""
    stage = {"vmc": {"walkers": 64, "proposal": "drift"}}
    yield _coverage("VMC", one_slater_function("He", 2.0), stage, -2.75)


def dmc():
    stage = {"dmc": _FEW | {"timestep": 0.02, "steps": 4000}}
    yield _coverage("DMC", _HELIUM, stage, HELIUM_ENERGY)


def extrapolation():
    stage = {"dmc": {**_FEW, "timestep": [0.04, 0.02, 0.01], "steps": 4000}}
    yield _coverage("Zero-step DMC", _HELIUM, stage, HELIUM_ENERGY)


def target_error():
    stage = {"dmc": {**_FEW, "timestep": [0.04, 0.02, 0.01], "target_error": 4e-3}}
    yield _coverage("Zero-step DMC that stops at a target", _HELIUM, stage, HELIUM_ENERGY)


def automatic():
    """The shortest runs that the program chooses itself. Gaussian tails give H a slow mode."""
    with tempfile.TemporaryDirectory() as folder:
        run(molecule("H"), {"optimize": {}}, folder=folder)
        setup = {"wavefunction": {"file": f"{folder}/wavefunction.h5"}}
        stage = {"dmc": _FEW | {"target_error": 1e-3}}
        yield _coverage("Zero-step DMC of H in cc-pVTZ, shortest run", setup, stage, -0.5)


def lithium():
    """Its Hartree-Fock node costs about 0.01 mHa, so the exact energy serves."""
    energies = [unattended([["Li", 0, 0, 0]], seed=seed) for seed in _UNSEEN_SEEDS]
    yield shares("Li, all left to the program", energies, -7.47806)


def boron():
    """Each seed has its own Jastrow factor, and so its own localisation error."""
    atom = [["B", 0, 0, 0]]
    long_run = unattended(atom, 8e-5, ecp="ccecp")
    energies = [unattended(atom, seed=seed, ecp="ccecp") for seed in _UNSEEN_SEEDS]
    name = f"B, ccECP, all left to the program, against a long run's {shown(long_run)}"
    yield shares(name, energies, long_run["value"])
