"""The ways to take numbers from the program. Each gives a list of them for every quantity.

Nearly all go through `pyqmc_mpi.run` and its documented results, so that a change of the
package's structure seldom reaches this file.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import yaml

import pyqmc_mpi
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import walkers_at
from pyqmc_mpi.statistics import block_means, extrapolate, function_of_means, reblock
from pyqmc_mpi.storage.trial_file import read_trial, write_trial
from pyqmc_mpi.system import Pseudopotential
from support.cases import run, tile_of
from validation.fingerprints import functions

_ANSWERS = "energy forces difference excitations geometry finite_size overlaps".split()
_OF_A_STAGE = """
    energy variance acceptance warmup steps step_size effective_timestep relaxation_time
    growth_energy population_control forces other_forces observables iterations
""".split()
# Labels, and what follows from the rest.
_LEFT_OUT = "covariance radius points k spin root energy_before test_samples".split()
_WIDE = Pseudopotential(2, np.array([[-1, 0, 0.8, -1.0], [0, 0, 0.9, 2.0]]))  # 4.2 bohr


def values(name):
    return _values_of(read_trial(functions.path_of(name)))


def start(name):
    """Of the function that the input gives today: its SCF, cusps, tail and Jastrow factor."""
    _, trial = functions.build(functions.INPUTS[name])
    return _values_of(trial)


def bare_start(name):
    """For orbitals from an SCF in single precision, whose rounding differs between CPUs.

    The walk that the first Jastrow factor is fitted on would amplify that.
    """
    setup = functions.INPUTS[name]
    _, trial = functions.build(
        setup | {"wavefunction": setup["wavefunction"] | {"jastrow": "none"}}
    )
    return _values_of(trial)


def _values_of(trial):
    """ln |Psi| and E_L of eight walkers, with electrons from the cusps out to the tails."""
    random = np.random.RandomState(0)  # whose numbers no version of NumPy may change
    shape = 8, trial.system.electrons
    centres = np.resize(trial.system.positions, (shape[1], 3))  # zeros, in the gas
    offsets = random.standard_normal((*shape, 3)) * random.uniform(0.05, 1.5, (*shape, 1))
    offsets[:, 0] = np.outer(np.geomspace(0.02, 12, 8), [0.2, 0.1, 1])  # whatever the chance
    found = evaluate(tile_of(trial), walkers_at(centres + offsets))
    return {"ln_psi": found.logarithm.tolist(), "local_energy": found.energy.tolist()}


def steps(name, *stages, **keys):
    """Of short stages on a stored function."""
    return job({"wavefunction": {"file": str(functions.path_of(name))}}, *stages, **keys)


def with_wide_cores(name, *stages, **keys):
    """Of `steps` with pseudopotentials so wide that an electron feels several images of a core."""
    trial = read_trial(functions.path_of(name))
    atoms = tuple(replace(atom, ecp=_WIDE) for atom in trial.system.atoms)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wide.h5")
        write_trial(path, replace(trial, system=replace(trial.system, atoms=atoms)))
        return job({"wavefunction": {"file": str(path)}}, *stages, **keys)


def gains(name, stage):
    """What an optimiser's step gains, where the walk after it would amplify its rounding."""
    return {key: numbers for key, numbers in steps(name, stage).items() if key.endswith("gain")}


def in_a_subspace(name, stage):
    """Of the optimiser for many parameters, which no small function would get by itself."""
    with patch.multiple("pyqmc_mpi.optimization.subspace", _MOST_DENSE=0, _MOST_KEPT_WHOLE=0):
        return gains(name, stage)


def job(setup, *stages, **keys):
    results = run(setup, *stages, **keys)
    found = {key: results.get(key) for key in _ANSWERS}
    for k, entry in enumerate(results.get("stages", ())):
        found[f"{entry['kind']} {k}"] = {key: entry.get(key) for key in _OF_A_STAGE}
    return _flattened(found)


def determinant_energies(**setups):
    built = {name: functions.build(setup)[0] for name, setup in setups.items()}
    return {name: [results["determinant_energy"]] for name, results in built.items()}


def mean_fields(**setups):
    """The SCF's energy, and how far the levels at the twist lie from it."""
    built = {name: functions.build(setup)[0] for name, setup in setups.items()}
    return {
        name: [results["mean_field_energy"], results["twist_correction"]["value"]]
        for name, results in built.items()
    }


def plans(**setups):
    """The stages that inputs without any are given. Each run stops before its first step."""
    found = {}
    for name, setup in setups.items():
        with tempfile.TemporaryDirectory() as folder:
            pyqmc_mpi.run(setup | {"seed": 1}, folder, walltime=1e-6)
            found[name] = yaml.safe_load(Path(folder, "input.resolved.yaml").read_text())["stages"]
    return _flattened(found)


def error_bars():
    """Of a series that is correlated over ten steps, and long enough to have a plateau."""
    random = np.random.RandomState(0)
    series = np.convolve(random.standard_normal(3000), np.ones(10), "valid")
    blocking = reblock(series, random.uniform(0.5, 1.5, len(series)))
    blocks = (block_means(x, 4 * blocking.block_length) for x in (series**2, series))
    estimates = {
        "mean": blocking.estimate,
        "variance": function_of_means(lambda square, mean: square - mean**2, *blocks),
        "line": extrapolate([4, 2, 1], [4.1, 1.9, 1.0], [0.1, 0.2, 0.1]).estimate,
        "parabola": extrapolate([8, 4, 2, 1], [64.1, 16, 3.9, 1], [0.1] * 4).estimate,
    }
    return {name: [one.value, one.error] for name, one in estimates.items()}


def _flattened(tree):
    """The numbers of nested results, by their keys. An error follows its value."""
    found = {}
    for path, number in _leaves(tree, ()):
        found.setdefault(": ".join(path), []).append(number)
    return found


def _leaves(node, path):
    if isinstance(node, dict):
        for key in sorted(node.keys() - _LEFT_OUT, reverse=True):
            yield from _leaves(node[key], path if key in ("value", "error") else (*path, key))
    elif isinstance(node, list):
        for member in node:
            yield from _leaves(member, path)
    elif isinstance(node, int | float):
        yield path, float(node)
