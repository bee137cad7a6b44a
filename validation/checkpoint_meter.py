"""Runs an input under MPI, and prints as JSON what its largest checkpoint cost.

mpirun -n N python -m validation.checkpoint_meter INPUT FOLDER
"""

import json
import sys
import time
import tracemalloc
from unittest.mock import patch

import pyqmc_mpi
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.checkpoint import save_checkpoint, transfer


def main(path: str, folder: str) -> None:
    costs = []

    def measured(world, folder, tree, walkers, obstacle):
        with patch.object(transfer, "_collective", wraps=transfer._collective) as collective:
            world.comm.Barrier()
            tracemalloc.start()
            begun = time.perf_counter()
            obstacle = save_checkpoint(world, folder, tree, walkers, obstacle)
            seconds = time.perf_counter() - begun
            extra = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        costs.append(
            {
                "walkers": int(world.counts(len(walkers)).sum()),
                "table_bytes": int(world.counts(walkers.nbytes).sum()),
                "most_bytes": int(world.counts(walkers.nbytes + extra).max()),
                "parallel": bool(world.counts(collective.call_count).all()),
                "seconds": seconds,
            }
        )
        return obstacle

    with patch("pyqmc_mpi.runs.run.save_checkpoint", measured):
        pyqmc_mpi.run(path, folder)
    if World().is_root:
        print(json.dumps(max(costs, key=lambda cost: cost["walkers"])))


if __name__ == "__main__":
    main(*sys.argv[1:])
