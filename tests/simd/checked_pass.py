"""A short pass of every kernel. Prints the names of those that it did not reach."""

import importlib
import pkgutil
import tempfile
from contextlib import suppress
from pathlib import Path

import pyqmc_mpi
from hamiltonian.test_core_images import wide_solid
from pyqmc_mpi.optimization.localization_response import SNAPSHOT_STEPS
from pyqmc_mpi.sampling.evaluator import signs_and_logarithms
from pyqmc_mpi.simd.bundle import Bundle, _Method
from pyqmc_mpi.storage.trial_file import write_trial
from support.cases import WATER, diatomic, molecule, one_slater_function, run, sample_of, tile_of
from support.large import complex_solid, methanes, real_solid, with_attractive_cores
from support.named_states import cas
from support.periodic import gas
from support.trial_functions import CUT_OFF, helium_cluster
from validation.fingerprints.functions import path_of

FORCES = {"observables": {"forces": True}}


def optimize(*parameters):
    return {
        "optimize": {
            "parameters": list(parameters),
            "walkers": 509,
            "samples": 500,
            "iterations": 1,
        }
    }


def vmc(**keys):
    return {"vmc": {"walkers": 11, "warmup": 2, "steps": 4} | keys}


def dmc(**keys):
    return {"dmc": {"walkers": 19, "timestep": 0.02, "warmup": 2, "steps": 12} | keys}


def run_stored(trial, *stages, **keys):
    with tempfile.NamedTemporaryFile(suffix=".h5") as file:
        write_trial(Path(file.name), trial)
        run({"wavefunction": {"file": file.name}}, *stages, **keys)


def run_all():
    """Odd counts of electrons, hydrogens and walkers, since those are where indices overrun."""
    active = {"method": "casci", "active_space": {"electrons": 3, "orbitals": 4}}
    hydroxyl = molecule(WATER[:2], {"basis": "ccecp-cc-pvdz"} | active, ecp="ccecp")
    run(hydroxyl, optimize("jastrow", "csf", "orbitals"), dmc(timestep=0.2), **FORCES)
    mixed = molecule(WATER, "cc-pvdz", ecp={"O": "ccecp"})
    mixed["wavefunction"]["orbitals"] = {"basis": {"O": "ccecp-cc-pvtz", "H": "cc-pvdz"}}
    run(
        mixed,
        dmc(timestep=0.2, weight_factor="unr"),
        dmc(localization="determinant_locality"),
        **FORCES,
    )
    run(
        molecule(WATER[:2], "ccecp-cc-pvdz", CUT_OFF, ecp="ccecp"),
        optimize("jastrow"),
        dmc(timestep=0.5),
        vmc(),
        **FORCES,
    )
    run(helium_cluster(), vmc())
    run(gas(14, 2), vmc(), observables={"structure_factor": True})
    run_stored(wide_solid(), optimize("jastrow"), dmc(timestep=0.5, steps=SNAPSHOT_STEPS + 1))
    run({"wavefunction": {"file": str(path_of("spheres"))}}, dmc(timestep=0.5))
    run(molecule("He", cas("casci", 2, 2), "none", irrep="S", root=2), vmc())
    run_stored(with_attractive_cores(methanes()), dmc(walkers=3, timestep=0.3, warmup=0, steps=2))
    run_stored(methanes(), vmc(walkers=1, warmup=0, steps=1), **FORCES)
    run_stored(
        with_attractive_cores(complex_solid()), dmc(walkers=3, timestep=0.3, warmup=0, steps=2)
    )
    for trial in methanes(), complex_solid(), real_solid():
        signs_and_logarithms(tile_of(trial), sample_of(trial, 1, sweeps=1))
    stretched = molecule(diatomic("Li", "H", 9), "cc-pvdz", cusps=False, spin=0)
    run(stretched, vmc(), vmc(proposal="cube"), vmc(moves="all_electrons"), dmc())
    hydrogen = one_slater_function("H", 0.9, "three_body")
    plain = dmc(green_function="plain", weight_factor="unr")
    run(
        hydrogen,
        optimize("exponents"),
        plain,
        dmc(green_function="plain", timestep=[0.02, 0.01]),
        dmc(weight_factor="erf"),
    )
    run(
        molecule("Ne", "cc-pv5z", "none"),
        optimize("orbitals"),
        vmc(),
        observables={"density_at": [[0, 0, 0]]},
    )


def subclasses(owner):
    return [found for child in owner.__subclasses__() for found in (child, *subclasses(child))]


def unreached():
    """Kernels get their `address` when they are first called. Abstract ones cannot be."""
    for module in pkgutil.walk_packages(pyqmc_mpi.__path__, "pyqmc_mpi."):
        with suppress(ImportError):  # optional dependencies
            importlib.import_module(module.name)
    return [
        member.function.__qualname__
        for owner in subclasses(Bundle)
        if owner.__module__.startswith("pyqmc_mpi.")
        for member in vars(owner).values()
        if isinstance(member, _Method)
        and "address" not in vars(member)
        and "NotImplementedError" not in member.function.__code__.co_names
    ]


if __name__ == "__main__":
    run_all()
    print(*unreached())
