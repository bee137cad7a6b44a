"""The small trial functions of the fingerprints, and the inputs that they are built from.

A function is stored once, with random Jastrow parameters, and is never built again. Its
fingerprints therefore depend neither on PySCF nor on the starting values of the Jastrow factor.
"""

import itertools
import math
import tempfile
from pathlib import Path

from pyqmc_mpi.storage.trial_file import read_trial, write_trial
from support.cases import diatomic, example, molecule, run, shaken
from support.forces import DISTORTED_WATER
from support.periodic import BCC_HYDROGEN, DIAMOND, gas, solid

FOLDER = Path(__file__).with_name("stored")
_LIH = diatomic("Li", "H", 3.015)
# The fewest electrons that count as a large molecule, with no symmetry.
_HELIUM_CLUSTER = [
    ["He", *(3.5 * x + 0.4 * math.sin(k * (axis + 2)) for axis, x in enumerate(site))]
    for k, site in enumerate(itertools.product(range(2), range(3), range(4)))
]
_CASCI = {"basis": "cc-pvdz", "method": "casci", "active_space": {"electrons": 2, "orbitals": 5}}
_UHF = {"basis": "cc-pvtz", "method": "uhf"}
_SPLINES = {"basis": "bfd-vdz", "spline_spacing": 0.4}
_HYBRID = {"cutoff": 40, "spline_form": "hybrid", "spline_spacing": 0.5}

INPUTS = {
    "slater": example("li2_unr"),
    "bare": molecule(diatomic("Be", "H", 2.5), _UHF, "none", False, spin=1),
    "bare_ecp": molecule(diatomic("Si", "O", 2.9), "ccecp-cc-pvdz", "none", ecp="ccecp"),
    "all_electron": molecule(_LIH, "cc-pvdz"),
    "ecp": molecule(DISTORTED_WATER, "ccecp-cc-pvdz", ecp="ccecp"),
    "expansion": molecule(_LIH, _CASCI),
    "upper_root": molecule("He", {"basis": "aug-cc-pvdz", "threshold": 0.005}, root=2, irrep="S"),
    "stretched": molecule(diatomic("H", "H", 8), "cc-pvdz", spin=0),
    "large": molecule(_HELIUM_CLUSTER, "6-31g"),
    "single_precision": molecule(_HELIUM_CLUSTER, "6-31g", cusps=False),
    "gas": gas(14, 2),
    "protons": solid(BCC_HYDROGEN, orbitals={"basis": "ccecp-cc-pvdz", "spline_spacing": 0.4}),
    "twisted_solid": solid(DIAMOND, orbitals=_SPLINES, twists=[0.1, 0.2, 0.3]),
    "spheres": solid(DIAMOND, orbitals=_HYBRID, twists=[0.1, 0.2, 0.3]),
}


def build(setup):
    """The results of the shortest run of an input, and the trial function that it began with."""
    with tempfile.TemporaryDirectory() as folder:
        results = run(setup, {"vmc": {"walkers": 8, "warmup": 0, "steps": 1}}, folder=folder)
        return results, read_trial(Path(folder, "wavefunction.h5"))


def path_of(name):
    return FOLDER / f"{name}.h5"


def store_new_functions():
    for name, setup in INPUTS.items():
        if not path_of(name).exists():
            _, trial = build(setup)
            has_parameters = any(term.parameters.size for term in trial.jastrow.values())
            write_trial(path_of(name), shaken(trial, 0.03) if has_parameters else trial)
