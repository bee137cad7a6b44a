"""The benchmark of Della Pia et al. (2025), from the inputs in inputs/water_methane/."""

import tempfile

import yaml

import pyqmc_mpi
from pyqmc_mpi.statistics import Estimate
from support.launch import ROOT
from validation.rows import consistent, mean_of, near
from validation.store import runs_folder

# The means over the codes at zero time step, with the scatter between the codes.
_PUBLISHED = {
    "water": {
        "tmoves": Estimate(-17.23955, 12e-5),
        "determinant_tmoves": Estimate(-17.23473, 9e-5),
    },
    "methane": {
        "tmoves": Estimate(-8.08100, 8e-5),
        "determinant_tmoves": Estimate(-8.07855, 5e-5),
        "determinant_locality": Estimate(-8.08445, 7e-5),
    },
}
_PUBLISHED_DIMER = Estimate(-25.31433, 14e-5)
_DIMER_SEEDS = 2, 3, 4, 5


def _input(name):
    return yaml.safe_load((ROOT / "inputs" / "water_methane" / f"{name}.yaml").read_text())


def _schemes(name):
    """The input as it stands, with its DMC stage once for each scheme."""
    data = _input(name)
    keys = data["stages"].pop()["dmc"]
    data["stages"] += [{"dmc": keys | {"localization": scheme}} for scheme in _PUBLISHED[name]]
    with tempfile.TemporaryDirectory() as folder:
        fits = pyqmc_mpi.run(data, folder)["extrapolations"]
    for fit, (scheme, published) in zip(fits, _PUBLISHED[name].items(), strict=True):
        check = f"{data['title']}, `{scheme}`"
        yield near(check, fit["energy"], published, float(keys["target_error"]))


def water():
    return _schemes("water")


def methane():
    return _schemes("methane")


def dimer():
    """Four whole runs share the effort of the input's one, so their scatter tests the error too."""
    data = _input("dimer")
    keys = data["stages"][-1]["dmc"]
    target = float(keys["target_error"])
    keys |= {"target_error": 2 * target, "timestep": [0.04, 0.02, 0.01]}
    energies = [
        pyqmc_mpi.run(data | {"seed": seed}, runs_folder() / f"dimer/{seed}")["energy"]
        for seed in _DIMER_SEEDS
    ]
    check = f"{data['title']}, `{keys['localization']}`: the mean of {len(energies)} runs"
    yield near(check, mean_of(energies), _PUBLISHED_DIMER, target)
    yield consistent("Those runs", energies)
