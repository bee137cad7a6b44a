"""Counts on many oversubscribed ranks, and from them a model of the efficiency on a cluster."""

import math
import time
from functools import partial

import numpy as np
from mpi4py import MPI

from benchmarks.common import best, heading, row, scratch
from benchmarks.overhead import counted_runs, optimised_water
from pyqmc_mpi.dmc.branching import SplitJoin
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.sampling.walkers import POSITIONS, WEIGHT
from pyqmc_mpi.simd.random import new_stream
from support.launch import CROWDED

_PER_RANK = 256
_INTERVAL = 20  # steps between branchings: the default for water at a time step of 0.01
_LATENCY = 5e-6  # assumed: seconds for a hop of a collective, and bytes a second
_BANDWIDTH = 5e9
_COUNTS = {
    "Collectives": "collectives",
    "Bytes reduced": "reduced_bytes",
    "Bytes gathered": "gathered_bytes",
    "Messages sent": "messages",
    "Walkers sent": "walkers_moved",
    "Bytes sent": "sent_bytes",
}


class _Mirage:
    """One rank of many, whose partners answer at once: what is left is the work that all repeat."""

    def __init__(self, size, light):
        self.size = size
        self.rank = size // 2
        self.comm = self
        self.table = np.random.default_rng(0).integers(2**32, size=(light, 3)).astype(float)
        self.table[:, WEIGHT] = 0.4

    def gather_rows(self, rows, counts):
        return self.table

    def Isend(self, *_):
        return MPI.REQUEST_NULL

    Irecv = Isend


def _repeated_seconds(ranks, light_per_rank):
    """For one branching."""
    random = np.random.default_rng(1)
    scheme = SplitJoin(new_stream(1))
    light = random.poisson(light_per_rank, ranks)
    counts = _PER_RANK - light + random.poisson(light_per_rank / 2, ranks)
    world = _Mirage(ranks, int(light.sum()))
    walkers = np.ones((counts[world.rank] + light[world.rank], POSITIONS + 30))
    walkers[: light[world.rank], WEIGHT] = 0.4
    population = Population(world, walkers, counts)
    begun = time.perf_counter()
    offspring = scheme.decide(walkers, 1)
    population.census(offspring)
    population.branch(scheme, offspring, np.array([counts, light]), 1)
    return time.perf_counter() - begun


def ranks(options):
    sizes = [16, 64, 256]
    with scratch() as folder:
        wavefunction = optimised_water(folder)
        (alone,) = counted_runs(wavefunction, 1, 600, 2000)
        runs = [counted_runs(wavefunction, size, 600, 200, env=CROWDED)[0] for size in sizes]
    heading("Per rank and step, measured", *(f"{size} ranks" for size in sizes))
    for name, key in _COUNTS.items():
        row(name, *(run[key] for run in runs))
    row("Load balance in walkers, %", *(100 * run["load_balance"] for run in runs))
    row("Load balance in tiles of 8, %", *(100 * run["tile_balance"] for run in runs))
    print()
    _model(_INTERVAL * alone["core_seconds"] / 2000, runs[-1], alone["tile_balance"])


def _model(work, counted, fill_alone):
    """`work` is one rank's time between branchings, with a share `fill_alone` of its lanes used."""
    light = _INTERVAL * counted["light_walkers"]
    heading(
        "Ranks",
        "Walkers",
        "Repeated work, ms (timed)",
        "Network, ms (model)",
        "Efficiency, % (model)",
    )
    for size in (256, 4096, 65536):
        repeated, own = best(*(partial(_repeated_seconds, n, light) for n in (size, 1)))
        network = 3 * _LATENCY * math.log2(size) + size * (2 * 16 + 24 * light) / _BANDWIDTH
        total = work * fill_alone / counted["tile_balance"] + repeated - own + network
        row(size, size * _PER_RANK, 1e3 * repeated, 1e3 * network, 100 * work * fill_alone / total)
    print(f"\nThe kernels take {1e3 * work:.1f} ms from one branching to the next.")
