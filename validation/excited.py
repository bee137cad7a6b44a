"""Excited states against exact energies, experiment and the QUEST database."""

import tempfile

import numpy as np

import pyqmc_mpi
from pyqmc_mpi.system import EV_PER_HARTREE
from support.cases import WATER, diatomic, difference, molecule, run
from support.named_states import cas, pyscf_transitions
from validation.chemistry import KCAL_PER_HARTREE, geometry_file
from validation.rows import measured, near, within

_QUEST_ERROR = 0.04  # eV
_QUEST_LIMIT = 0.2  # eV, for one state; their mean has a check of its own
_QUEST = {"water": [7.297, 7.672, 10.017], "formaldehyde": [3.969], "n2": [9.307]}


def _results(system, target, **keys):
    with tempfile.TemporaryDirectory() as folder:
        data = {"system": system, "target_error": target, "seed": 1, **keys}
        return pyqmc_mpi.run(data, folder)


def _excitation(system, states, target, **keys):
    return _results(system, target, compute="excitation", states=states, **keys)


def _scaled(estimate, factor):
    return {key: factor * estimate[key] for key in ("value", "error")}


def _total_energies(results):
    energies = {one["name"]: one["energy"] for one in results["species"]}
    return [energies[one["species"]] for one in results["excitations"]]


def helium():
    results = _excitation(molecule("He")["system"], [{"spin": 2}, {"root": 2}], 1e-4)
    triplet, singlet = _total_energies(results)
    yield within("He, 1s2s triplet", triplet, -2.175229, 3e-4, 1e-4)
    yield within("He, 1s2s singlet", singlet, -2.145974, 1e-3, 1e-4)


def hydrogen():
    system = molecule(diatomic("H", "H", 1.4))["system"]
    energies = _total_energies(_excitation(system, [{"spin": 2}, {"root": 2}], 2e-4))
    for name, energy, bound in zip("bB", energies, (-0.783392, -0.704609), strict=True):
        lowest = bound - 2e-3
        holds = lowest <= energy["value"] <= bound and energy["error"] <= 2e-4
        check = f"H2 at 1.4 bohr, state {name}"
        yield measured(check, energy, holds, at_least=lowest, at_most=bound)


def beryllium():
    results = _excitation(molecule("Be")["system"], [{"spin": 2}, {"root": 2}], 4e-4)
    for found, expected in zip(results["excitations"], (2.725, 5.277), strict=True):
        check = f"Be, {found['label']}, eV"
        yield within(check, _scaled(found, EV_PER_HARTREE), expected, 0.05, 0.012)


def methylene():
    """Each state is at its own minimum, so they are two runs."""

    def energy(name, spin):
        system = {"xyz": geometry_file(f"w4_11/ch2_{name}.xyz"), "ecp": "ccecp", "spin": spin}
        return _results(system, 2.5e-4, accuracy="high")["energy"]

    gap = _scaled(difference(energy("singlet", 0), energy("triplet", 2)), KCAL_PER_HARTREE)
    yield within("CH2, singlet less triplet, `accuracy: high`, kcal/mol", gap, 9.3, 0.7, 0.23)


def _quest(name, title, states):
    system = {"xyz": geometry_file(f"quest/{name}.xyz"), "ecp": "ccecp"}
    results = _excitation(system, states, _QUEST_ERROR / EV_PER_HARTREE, accuracy="high")
    for found, expected in zip(results["excitations"], _QUEST[name], strict=True):
        check = f"{title}, {found['label']} ({found['configuration']}), eV"
        yield within(check, _scaled(found, EV_PER_HARTREE), expected, _QUEST_LIMIT, _QUEST_ERROR)


def water():
    states = [{"spin": 2, "irrep": "B1"}, {"irrep": "B1"}, {"irrep": "A1", "root": 2}]
    return _quest("water", "Water", states)


def formaldehyde():
    return _quest("formaldehyde", "Formaldehyde", [{"irrep": "A2"}])


def nitrogen():
    return _quest("n2", "N2", [{"irrep": "Pi_g"}])


def bare_transitions():
    setup = molecule(WATER, cas("casci", 6, 5), "none", False)
    states = [{"root": root} for root in (2, 3, 4)]
    results = run(setup, {"vmc": {"steps": 16_000}}, compute="excitation", states=states)
    dipoles = pyscf_transitions(WATER, "6-31g", 6, 5, 4)[1]
    for found, expected in zip(results["excitations"], abs(dipoles), strict=True):
        axis = int(np.argmax(expected.round(6)))
        dipole = {key: abs(numbers[axis]) for key, numbers in found["transition_dipole"].items()}
        name = f"Water, bare CAS(6,5), {found['label']}"
        yield near(f"{name}: overlap with the ground state", found["overlap"], 0.0, 2e-3)
        yield near(f"{name}: dipole along {'xyz'[axis]}", dipole, round(expected[axis], 5), 3e-3)
