"""Inputs with a geometry and a target error, and nothing else."""

import tempfile

import pyqmc_mpi
from pyqmc_mpi.statistics import Estimate
from support.cases import diatomic
from validation.rows import near

# With the reference energy, and an allowance: for LiH's node, and for the time step of CASINO's Be.
LIGHT_SYSTEMS = {
    "H": ([["H", 0, 0, 0]], -0.5, 0.0),
    "Li": ([["Li", 0, 0, 0]], -7.47806, 0.0),
    "H2": (diatomic("H", "H", 1.4011), -1.174476, 0.0),
    "LiH": (diatomic("Li", "H", 3.015), -8.070548, 5e-4),
    "Be": ([["Be", 0, 0, 0]], Estimate(-14.65726, 6e-5), 1e-4),
}
# The DMC energies of Annaberdiyev et al., J. Chem. Theory Comput. 16, 1482 (2020), and our target.
_ECP_ATOMS = {
    "C": (Estimate(-5.4052, 2e-4), 4e-4),
    "O": (Estimate(-15.8696, 2e-4), 5e-4),
    "Si": (Estimate(-3.7601, 1e-4), 3e-4),
    "Cl": (Estimate(-14.9188, 2e-4), 5e-4),
    "Ti": (Estimate(-58.0458, 2e-4), 2e-3),
    "Cu": (Estimate(-196.3178, 3e-4), 3e-3),
}
# Their localisation error depends on their Jastrow factor, and ours on ours.
_MAIN_GROUP_ALLOWANCE = 1e-3
_METAL_ALLOWANCE = 5e-3


def two_lines(atoms, target=1e-3, seed=1, **system):
    system |= {"units": "bohr", "atoms": atoms}
    return {"system": system, "target_error": target, "seed": seed}


def unattended(atoms, target=1e-3, seed=1, **system):
    with tempfile.TemporaryDirectory() as folder:
        return pyqmc_mpi.run(two_lines(atoms, target, seed, **system), folder)["energy"]


def light_systems():
    for name, (atoms, reference, allowance) in LIGHT_SYSTEMS.items():
        check = f"{name}, all left to the program"
        yield near(check, unattended(atoms), reference, 1e-3, allowance)


def _ecp_atom(symbol, allowance):
    published, target = _ECP_ATOMS[symbol]
    energy = unattended([[symbol, 0, 0, 0]], target, ecp="ccecp")
    return near(f"{symbol}, ccECP, all left to the program", energy, published, target, allowance)


def main_group():
    return [_ecp_atom(symbol, _MAIN_GROUP_ALLOWANCE) for symbol in ("C", "O", "Si", "Cl")]


def titanium():
    return [_ecp_atom("Ti", _METAL_ALLOWANCE)]


def copper():
    return [_ecp_atom("Cu", _METAL_ALLOWANCE)]
