"""How the cost grows with electrons, walkers, steps and determinants."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import common
from benchmarks.common import best, heading, row, scratch, stored
from pyqmc_mpi.sampling.walkers import POSITIONS
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.csf_space import listed_space
from pyqmc_mpi.wavefunction.expansion import single_determinant
from pyqmc_mpi.wavefunction.trial import bare_trial, with_cusps
from support.cases import WATER, diatomic, molecule, run, trial_of


def _cluster(water, count):
    """Copies of `water` on a lattice, their orbitals mixed to be as dense as canonical ones."""
    sites = 5.5 * np.array(sorted(itertools.product(range(3), repeat=3), key=max)[:count])
    atoms = tuple(
        replace(a, position=a.position + site) for site in sites for a in water.system.atoms
    )
    shells = tuple(
        replace(s, atom=s.atom + 3 * k) for k in range(count) for s in water.expansion.shells
    )
    mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((5 * count, 5 * count)))[0]
    orbitals = np.kron(np.eye(count), water.expansion.orbitals[0, :, :5]) @ mixing
    occupied = np.arange(5 * count)
    expansion = single_determinant(shells, orbitals[None], occupied, occupied, slater_type=False)
    return with_cusps(bare_trial(System(atoms, 5 * count, 5 * count), expansion))


def clusters(options):
    water = trial_of(molecule(WATER, "cc-pvdz"))
    previous = None
    heading("Electrons", "Microseconds per VMC sweep", "Exponent", "Bytes per walker")
    with scratch() as folder:
        for count in (1, 2, 5, 10, 20):
            setup = stored(replace(_cluster(water, count), jastrow=water.jastrow), folder)
            walkers = 8 * math.ceil(300 / count**2)  # so that all sizes take the same steps
            (cost,) = best(
                partial(common.microseconds, setup, "vmc", 30 * walkers, walkers, warmup=2)
            )
            exponent = (
                float(np.log(cost / previous[1]) / np.log(count / previous[0])) if previous else ""
            )
            row(10 * count, cost, exponent, 8 * (POSITIONS + 30 * count))
            previous = count, cost
        print()
        heading("Water, DMC", "Core-seconds")
        for walkers, steps in [(256, 500), (2560, 500), (256, 5000)]:
            keys = common.DMC | {"walkers": walkers, "steps": steps, "warmup": 300}
            row(
                f"{walkers} walkers, {steps} steps",
                run(stored(water, folder), {"dmc": keys})["stages"][0]["core_seconds"],
            )


def largest_determinants(expansion, count):
    """The `count` largest determinants, each as a CSF of its own."""
    kept = np.argsort(-abs(expansion.coefficients))[:count]
    assert len(kept) == count
    space = listed_space(expansion.up[kept], expansion.down[kept], np.arange(count), np.ones(count))
    return replace(expansion, space=space, weights=expansion.coefficients[kept])


def determinants(options):
    active = {
        "basis": "cc-pvtz",
        "method": "casci",
        "active_space": {"electrons": 8, "orbitals": 12},
    }
    trial = trial_of(molecule(diatomic("C", "C", 2.3481), active | {"threshold": 3e-4}))
    costs = []
    heading("C2, cc-pVTZ, CAS(8,12): determinants", "Microseconds per VMC sweep", "Times one")
    with scratch() as folder:
        for count in (1, 10, 100, 1000):
            setup = stored(
                replace(trial, expansion=largest_determinants(trial.expansion, count)), folder
            )
            costs += best(partial(common.microseconds, setup, "vmc", 4e4))
            row(count, costs[-1], costs[-1] / costs[0])
