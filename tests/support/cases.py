"""Systems, wave functions and short runs for the physics tests and the validation."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import yaml

import pyqmc_mpi
from pyqmc_mpi.drivers.context import plain_propagator, sweep
from pyqmc_mpi.hamiltonian.localization import Localization
from pyqmc_mpi.input import read_input
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.plane_waves import plane_wave_determinants
from pyqmc_mpi.runs.preparation import new_state
from pyqmc_mpi.runs.stopping import StopWatch
from pyqmc_mpi.sampling.start import first_walkers, starting_pool
from pyqmc_mpi.sampling.walkers import build_tile
from pyqmc_mpi.simd.random import new_stream
from support.launch import ROOT

WATER = [["O", 0, 0, 0], ["H", 0, 1.4308, 1.1079], ["H", 0, -1.4308, 1.1079]]
HELIUM_ENERGY = -2.903724377


def molecule(atoms, orbitals=None, jastrow="three_body", cusps=None, **system):
    """An input without stages. `atoms` is a symbol, or rows in bohr; `orbitals` may be a basis."""
    rows = [[atoms, 0, 0, 0]] if isinstance(atoms, str) else atoms
    orbitals = {"basis": orbitals} if isinstance(orbitals, str) else orbitals or {}
    wavefunction = {"orbitals": orbitals, "jastrow": jastrow}
    wavefunction |= {} if cusps is None else {"cusp_correction": cusps}
    return {"system": {"units": "bohr", "atoms": rows, **system}, "wavefunction": wavefunction}


def diatomic(first, second, distance):
    return [[first, 0, 0, -distance / 2], [second, 0, 0, distance / 2]]


def one_slater_function(symbol, zeta, jastrow="none"):
    slater = {"functions": [{"type": "1s", "zeta": zeta}], "up": [[1.0]]}
    return molecule(symbol, {"slater": slater}, jastrow)


def pade(scale):
    return {"electron_electron": {"scale": scale, "order": 1}}


def example(name):
    """An input from inputs/, without its stages."""
    data = yaml.safe_load((ROOT / "inputs" / f"{name}.yaml").read_text())
    return {key: data[key] for key in ("system", "wavefunction")}


def bare_file(path):
    orbitals = {"file": str(path)}
    return {"wavefunction": {"orbitals": orbitals, "jastrow": "none", "cusp_correction": False}}


def tabulated_atom(path, symbol, spin):
    """The input for a published table of Slater orbitals, with s and p shells up to n = 2."""
    blocks = {"S": [], "P": []}
    for words in map(str.split, path.read_text().splitlines()):
        if words and words[0][:-1].isdigit() and words[0][-1] in blocks:
            blocks[words[0][-1]].append([int(words[0][:-1]), *map(float, words[1:])])
    groups = [("s", blocks["S"])] + [(f"p{axis}", blocks["P"]) for axis in "xyz" if blocks["P"]]
    functions = [
        {"type": f"{row[0]}{kind}", "zeta": row[1]} for kind, rows in groups for row in rows
    ]
    orbitals = []
    first = 0
    for _, rows in groups:
        for column in np.array(rows)[:, 2:].T.tolist():
            orbitals.append([0.0] * first + column + [0.0] * (len(functions) - first - len(rows)))
        first += len(rows)
    return molecule(symbol, {"slater": {"functions": functions, "up": orbitals}}, "none", spin=spin)


def run(setup, *stages, seed=1, folder=None, **keys):
    """The results of `stages` on `setup`, in this process."""
    data = setup | {"seed": seed, "stages": list(stages)} | keys
    with tempfile.TemporaryDirectory() as scratch:
        return pyqmc_mpi.run(data, folder or scratch)


def assert_near(estimate, expected, largest_error, allowance=0.0):
    """Within three standard errors, plus a stated `allowance`, and with a small enough error."""
    assert estimate["error"] <= largest_error, estimate
    assert abs(estimate["value"] - expected) <= 3 * estimate["error"] + allowance, (
        estimate,
        expected,
    )


def difference(one, other, factor=1):
    """one - factor * other, for independent estimates."""
    error = float(np.hypot(one["error"], factor * other["error"]))
    return {"value": one["value"] - factor * other["value"], "error": error}


def quiet_launch():
    watch = StopWatch(Path(), None, np.inf, root=False)
    return Launch(World(), watch, Log(None, 1), may_write=False)


@functools.cache
def _state(text):
    task = Task(read_input(yaml.safe_load(text)), Path())
    built = plane_wave_determinants(quiet_launch(), task)
    return new_state(World(), task.source, task.folder, built)


def state_of(setup):
    return _state(yaml.safe_dump(setup))


def trial_of(setup):
    return state_of(setup).trial


def shaken(trial, size=0.1):
    """With random Jastrow parameters, so that every term of it counts."""
    parameters = choose_parameters(trial, ["jastrow"])
    step = size * np.random.default_rng(0).standard_normal(parameters.count)
    return parameters.apply(trial, step)


def tile_of(trial, **localization):
    return build_tile(trial, new_stream(1, "test"), Localization(**localization))


def sample_of(trial, count, sweeps=10):
    """Walkers near Psi^2."""
    tile = tile_of(trial)
    walkers = first_walkers(starting_pool(trial), range(count), tile.stream)
    sweep(plain_propagator(tile, trial), walkers, 1, sweeps)
    return walkers


def in_the_tail(trial, count):
    """(count, 3): points beyond the first atom, where the Jastrow factor's tail has set in."""
    directions = np.random.default_rng(3).standard_normal((count, 3)) * 0.2 - 1
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return trial.system.positions[0] + 1.9 / trial.jastrow_tail.min() * directions


def stages_of(name):
    return yaml.safe_load((ROOT / "inputs" / f"{name}.yaml").read_text())["stages"]


def doubled(setup, distance=200):
    """Two copies of a closed-shell molecule with Slater orbitals, far apart."""
    atoms = setup["system"]["atoms"]
    slater = setup["wavefunction"]["orbitals"]["slater"]
    functions = slater["functions"] + [
        f | {"atom": f["atom"] + len(atoms)} for f in slater["functions"]
    ]
    orbitals = {"slater": {"functions": functions, "up": np.kron(np.eye(2), slater["up"]).tolist()}}
    moved = [[symbol, x + distance, y, z] for symbol, x, y, z in atoms]
    return molecule(atoms + moved, orbitals, setup["wavefunction"]["jastrow"])
