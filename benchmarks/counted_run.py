"""Run under mpirun: WAVEFUNCTION FOLDER WARMUP STEPS. DMC at 256 walkers a rank, with counts.

Rank 0 prints them as JSON. They cover the measured steps, and are means per rank and step.
"""

import json
import sys
import time
from collections import Counter

import numpy as np
from mpi4py import MPI

import pyqmc_mpi
from pyqmc_mpi.dmc.driver import Dmc
from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.sampling.walkers import WEIGHT
from pyqmc_mpi.simd import WIDTH

WALKERS_PER_RANK = 256
counts = Counter()
measured = Counter()
kernel_seconds = []  # of each measured interval


class Counting(MPI.Intracomm):
    def Allreduce(self, send, receive):
        counts.update(collectives=1, reduced_bytes=receive.nbytes)
        super().Allreduce(send, receive)

    def Allgatherv(self, send, receive):
        counts.update(collectives=1, gathered_bytes=receive[0].nbytes)
        super().Allgatherv(send, receive)

    def Isend(self, walkers, partner, tag):
        counts.update(messages=1, walkers_moved=len(walkers), sent_bytes=walkers.nbytes)
        return super().Isend(walkers, partner, tag)


def _propagate(chain, steps, original=Chain.propagate):
    begun = time.perf_counter()
    tiles = -(-chain.population.counts // WIDTH)
    sums = original(chain, steps)
    counts["kernel_seconds"] += time.perf_counter() - begun
    counts["tile_balance"] += steps * chain.population.size / (WIDTH * tiles.max() * len(tiles))
    counts["light_walkers"] += int(np.count_nonzero(chain.population.walkers[:, WEIGHT] < 0.5))
    return sums


def _advance(chain, steps, original=Dmc.advance):
    counts.clear()
    requests = original(chain, steps)
    if chain.record.warm:
        measured.update(counts)
        kernel_seconds.append(counts["kernel_seconds"])
    return requests


def main(wavefunction, folder, warmup, steps):
    comm = Counting(MPI.COMM_WORLD)
    Chain.propagate = _propagate
    Dmc.advance = _advance
    keys = {
        "timestep": 0.01,
        "walkers": WALKERS_PER_RANK * comm.size,
        "warmup": int(warmup),
        "steps": int(steps),
    }
    data = {
        "seed": 1,
        "wavefunction": {"file": wavefunction},
        "stages": [{"dmc": keys}],
        "checkpoint_interval": 1e5,
    }
    (entry,) = pyqmc_mpi.run(data, folder, comm=comm, fresh=True)["stages"]
    slowest = np.max(MPI.COMM_WORLD.allgather(kernel_seconds), axis=0)
    measured["waiting_seconds"] = float((slowest - kernel_seconds).sum())
    total = MPI.COMM_WORLD.reduce(measured)
    if comm.rank == 0:
        means = {name: value / (comm.size * int(steps)) for name, value in total.items()}
        print(
            json.dumps(
                means
                | {key: entry[key] for key in ("core_seconds", "walker_sweeps", "load_balance")}
            )
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
