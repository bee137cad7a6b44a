"""Inputs with a geometry and a target error, and nothing else."""

import tempfile

import pyqmc_mpi
from support.cases import diatomic
from validation.rows import near

# With the reference energy. Those of LiH and Be are fixed-node energies.
LIGHT_SYSTEMS = {
    "H": ([["H", 0, 0, 0]], -0.5),
    "Li": ([["Li", 0, 0, 0]], -7.47806),
    "H2": (diatomic("H", "H", 1.4011), -1.174476),
    "LiH": (diatomic("Li", "H", 3.015), -8.0702),
    "Be": ([["Be", 0, 0, 0]], -14.6572),
}


def two_lines(atoms):
    return {"system": {"units": "bohr", "atoms": atoms}, "target_error": 1e-3, "seed": 1}


def light_systems():
    for name, (atoms, reference) in LIGHT_SYSTEMS.items():
        with tempfile.TemporaryDirectory() as folder:
            energy = pyqmc_mpi.run(two_lines(atoms), folder)["energy"]
        yield near(f"{name}, all left to the program", energy, reference, 1e-3)
