"""What large molecules do differently: the factorized term, lost tails, and single precision.

All have ccECPs and Hartree-Fock orbitals in ccecp-cc-pvdz.
"""

import tempfile
from pathlib import Path

import numpy as np
from pyscf import lib, scf

from benchmarks.common import from_checkpoint
from benchmarks.systems import checkpoint
from pyqmc_mpi.drivers.context import plain_propagator, sweep
from pyqmc_mpi.optimization.comparison import CorrelatedSampling
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.storage.trial_file import read_trial
from pyqmc_mpi.wavefunction.orbitals import build_orbitals
from support.cases import example, run, sample_of, tile_of, trial_of
from support.crystals import CRYSTALS
from support.large import tile_in
from support.periodic import DIAMOND, solid
from validation.rows import Row, bounded, measured

_FORMS = ("electron_electron_nucleus", "factorized_three_body")
_WALKERS = 512
_SAMPLES = 800
_LOSS_PER_HEAVY_ATOM = 3e-4
_LARGEST_ERROR = 8e-4
_MOST_VARIANCE = 1.05
_LONGEST_OPTIMISATION = 1800.0  # core-seconds
_MOST_BIAS = 1e-6  # hartree per electron


def _optimised(setup, form):
    terms = {name: {} for name in ("electron_electron", "electron_nucleus", form)}
    setup = setup | {"wavefunction": setup["wavefunction"] | {"jastrow": terms}}
    with tempfile.TemporaryDirectory() as folder:
        run(setup, {"optimize": {}}, folder=folder)
        return read_trial(Path(folder) / "wavefunction.h5")


def _compare(name, setup):
    """The factorized form against the per-nucleus one, by correlated sampling from the latter."""
    trials = [_optimised(setup, form) for form in _FORMS]
    tiles = [tile_of(trial) for trial in trials]
    walkers = sample_of(trials[0], _WALKERS, sweeps=50)
    propagator = plain_propagator(tiles[0], trials[0])
    sums = CorrelatedSampling(World(), tiles, 0.0)
    for step in range(100, 100 + 2 * _SAMPLES, 2):
        sweep(propagator, walkers, step, 2)
        sums.add(walkers, step)
    (factorized,) = sums.comparison().others
    rise = {"value": -factorized.gain.value, "error": factorized.gain.error}
    limit = _LOSS_PER_HEAVY_ATOM * sum(atom.symbol != "H" for atom in trials[0].system.nuclei)
    holds = rise["value"] <= limit and rise["error"] <= _LARGEST_ERROR
    yield measured(f"{name}, factorized minus per-nucleus VMC", rise, holds, at_most=limit)
    check = f"{name}, ratio of their variances"
    yield bounded(check, factorized.variance_ratio, at_most=_MOST_VARIANCE)


def four_waters():
    return _compare("Four waters", from_checkpoint(checkpoint("w4"), "three_body"))


def benzene():
    orbitals = {"wavefunction": {"orbitals": {"basis": "ccecp-cc-pvdz"}}}
    return _compare("Benzene", example("benzene_ecp") | orbitals)


def eight_waters():
    (entry,) = run(from_checkpoint(checkpoint("w8"), "three_body"), {"optimize": {}})["stages"]
    yield bounded(
        "Eight waters, core-seconds until the default optimisation converges",
        round(entry["core_seconds"]),
        at_most=_LONGEST_OPTIMISATION,
        also=entry["converged"],
        notes={"energy": entry["energy"]},
    )


def tails():
    """The exact energy of the determinant that the kernels evaluate, with its tails and without."""
    trial = trial_of(from_checkpoint(checkpoint("w8"), "none"))
    molecule = lib.chkfile.load_mol(checkpoint("w8"))
    molecule.verbose = 0
    field = scf.RHF(molecule).density_fit("weigend")
    near_atoms = np.repeat(trial.system.positions, 100, axis=0)
    points = near_atoms + np.random.default_rng(0).standard_normal(near_atoms.shape)
    energies = []
    for without_tails in (False, True):
        orbitals = build_orbitals(trial.orbital_set(0, trial.expansion.up[0]), without_tails)
        values = orbitals.at(points)[:, :, 0]
        c = np.linalg.lstsq(molecule.eval_gto("GTOval", points), values, rcond=None)[0]
        energies.append(field.energy_tot(2 * c @ np.linalg.solve(c.T @ field.get_ovlp() @ c, c.T)))
    rise = (energies[1] - energies[0]) / trial.system.electrons
    check = "Eight waters, rise in energy per electron from dropping the tails"
    yield bounded(check, rise, 0, 2e-6, also=rise != 0)


def _rounding_bias(name, trial, count):
    """The change in the energy of the same independent walkers, their weights included."""
    walkers = sample_of(trial, count, sweeps=8)
    single, double = (evaluate(tile_in(one, trial), walkers) for one in ("single", "double"))
    ratios = single.logarithm - double.logarithm
    change = single.energy - double.energy
    change += 2 * (ratios - ratios.mean()) * (double.energy - double.energy.mean())
    change /= trial.system.electrons
    bias = change.mean()
    error = change.std() / np.sqrt(count)
    holds = error > 0 and abs(bias) + 3 * error < _MOST_BIAS
    check = f"{name}, single minus double precision, per electron"
    return Row(check, holds, bias, error, expected=0, tolerance=_MOST_BIAS)


def single_precision():
    for name, count in [("w8", 8192), ("caffeine", 8192), ("w16", 2048), ("w32", 512)]:
        trial = trial_of(from_checkpoint(checkpoint(name), "three_body"))
        yield _rounding_bias(f"`{name}`", trial, count)
    for name, crystal, keys in [
        ("16 C atoms", DIAMOND, {"supercell": [2, 2, 2], "ecp": "ccecp"}),
        (
            "12 Al atoms at a complex twist",
            CRYSTALS["Al"],
            {"supercell": [3, 2, 2], "twists": [0.1, 0.2, 0.3]},
        ),
    ]:
        yield _rounding_bias(name, trial_of(solid(crystal, **keys)), 4096)
