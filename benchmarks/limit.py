"""Where a sweep of benzene goes, and how near its orbital products come to the core's DGEMM rate.

Run as a module, it prints the figures for the instruction set that the environment selects.
"""

import json
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import common
from benchmarks.common import best, from_checkpoint, heading, row, scratch, seconds_of, stored
from benchmarks.systems import checkpoint
from pyqmc_mpi.sampling.walkers import Tile
from pyqmc_mpi.simd import WIDTH, Bundle, method, splat
from pyqmc_mpi.simd.compiler import HAS_AVX512
from pyqmc_mpi.wavefunction.basis import Basis
from pyqmc_mpi.wavefunction.determinants.single import Determinant
from pyqmc_mpi.wavefunction.psi import fill_trial_distances
from support.cases import sample_of, tile_of, trial_of

_REPEATS = 300


class Parts(Bundle):
    """Each method does one kind of a sweep's work, `_REPEATS` times over."""

    tile: Tile
    determinant: Determinant
    functions: Basis

    @method
    def basis(self) -> None:
        psi = self.tile.psi
        for k in range(_REPEATS * len(psi.positions)):
            self.functions.evaluate(psi.positions[k % len(psi.positions)])

    @method
    def orbitals(self) -> None:
        positions = self.tile.psi.positions
        spin = self.determinant.spins[0]
        for k in range(_REPEATS * len(positions)):
            spin.orbitals.evaluate(positions[k % len(positions)], spin.trial)

    @method
    def distances(self) -> None:
        psi = self.tile.psi
        for _ in range(_REPEATS):
            for e in range(len(psi.positions)):
                fill_trial_distances(psi, e, psi.positions[e])
                for k in range(len(psi.distances)):
                    psi.distances[k].accept(e, splat(0.0) == 0.0)

    @method
    def jastrow(self, which: int) -> None:
        psi = self.tile.psi
        term = self.tile.psi.terms[which]
        for _ in range(_REPEATS):
            for e in range(len(psi.positions)):
                term.partial(e, e, psi.positions[e])
                term.partial(e, psi.to_nuclei.trial, psi.positions[e])
                term.accept(e, splat(0.0) > 1.0)
            term.end_sweep()
            term.add_derivatives(psi.jastrow)

    @method
    def determinants(self) -> None:
        determinant = self.determinant
        for _ in range(_REPEATS):
            for e in range(len(determinant.positions)):
                determinant.accept(e, splat(0.0) > 1.0)
            determinant.refresh()


def _sweeps(setups):
    """With two bodies, with three, and with two and orbitals that have lost their symmetry."""
    trial = trial_of(setups[0])
    noise = 1e-4 * np.random.default_rng(0).standard_normal(trial.expansion.orbitals.shape)
    expansion = replace(trial.expansion, orbitals=trial.expansion.orbitals + noise)
    with scratch() as folder:
        setups = [*setups, stored(replace(trial, expansion=expansion), folder)]
        return best(*(partial(common.microseconds, setup, "vmc", 1.6e4) for setup in setups))


def _product_flops(orbitals):
    """For one electron. A block's first entries have one orbital each."""
    first, last, size = orbitals.products.blocks[:, :3].T
    return 2 * 5 * float((last - first - size + 1) @ size)


def figures():
    setups = [from_checkpoint(checkpoint("bz"), name) for name in ("two_body", "three_body")]
    trial = trial_of(setups[1])
    square = np.ones((1500, 1500))
    tile = tile_of(trial)
    determinant = tile.psi.antisymmetric
    parts = Parts(tile=tile, determinant=determinant, functions=determinant.spins[0].orbitals.basis)
    parts.tile.load(sample_of(trial, WIDTH), 0)
    works = [parts.basis, parts.orbitals, parts.determinants, parts.distances]
    works += [*(partial(parts.jastrow, k) for k in range(3)), lambda: square @ square]
    *seconds, product = best(*(partial(seconds_of, work) for work in works))
    basis, orbitals, determinants, distances, pairs, nuclei, triples = (
        1e6 * np.array(seconds) / (_REPEATS * WIDTH)
    )
    two, three, dense = _sweeps(setups)
    flops = trial.system.electrons * _product_flops(determinant.spins[0].orbitals)
    rate = flops / (orbitals - basis) / 1e3
    limit = 2 * len(square) ** 3 / product / 1e9
    counted = orbitals + determinants + distances + pairs + nuclei
    return {
        "Basis functions": basis,
        "Orbital products and cusps": orbitals - basis,
        "Updates and inversion": determinants,
        "Distances": distances,
        "Two-body Jastrow terms": pairs + nuclei,
        "The rest: moves, energy, sums, taking walkers up": two - counted,
        "**Sweep, two-body**": two,
        "The same, were there no symmetry": dense,
        "Three-body term": triples,
        "**Sweep, three-body**": three,
        "Products, Gflop/s": rate,
        "DGEMM, Gflop/s": limit,
        "**Share of DGEMM, %**": 100 * rate / limit,
    }


def benzene(options):
    builds = {"Native": figures()}
    if HAS_AVX512:
        builds["AVX2"] = common.with_avx2("benchmarks.limit")
    heading("Benzene, microseconds per VMC sweep", *builds)
    for name in builds["Native"]:
        row(name, *(build[name] for build in builds.values()))


if __name__ == "__main__":
    print(json.dumps(figures()))
