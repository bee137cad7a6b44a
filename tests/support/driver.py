"""Several runs of the real program in one launch: `python -m mpi4py driver.py PLAN.json`.

The plan lists {"input", "output"}, and may add "stop": [stage, series or iteration, step], the
place at which the run is asked to stop, and "writer". For each run rank 0 prints a line of JSON.
"""

import json
import os
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

import pyqmc_mpi
from pyqmc_mpi.dmc.driver import Dmc
from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.parallel import balance
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.run import _Supervisor


def place_of(state):
    if not state.stages:
        return [-1, 0, 0]
    index = len(state.stages) - 1
    stage = state.stages[-1]
    if isinstance(stage, list):
        return [index, len(stage) - 1, stage[-1].step]
    return [index, len(stage.iterations), 0]


def run_until(place, source, output):
    """Steps are taken one at a time, so that the stop is seen at the very place."""
    handle_requests = _Supervisor.handle_requests

    def handle_or_stop(self, requests):
        handle_requests(self, [place_of(self.state) >= place, requests[1]])

    with (
        patch.object(_Supervisor, "handle_requests", handle_or_stop),
        patch.object(Context, "steps_at_a_time", lambda *_: 1),
    ):
        return pyqmc_mpi.run(source, output)


def count_migrants():
    """A counter of the walkers that reach or leave this rank during DMC steps."""
    moved = np.zeros(1, dtype=np.int64)
    advance = Dmc.advance
    transfers = balance.transfers

    def counted(surplus, rank):
        deals = transfers(surplus, rank)
        moved[0] += sum(count for _, count in deals)
        return deals

    def watched(self, steps):
        balance.transfers = counted
        try:
            return advance(self, steps)
        finally:
            balance.transfers = transfers

    Dmc.advance = watched
    return moved


def main(plan):
    world = World()
    moved = count_migrants()
    for task in plan:
        moved[0] = 0
        paths = (task["input"], task["output"])
        os.environ["PYQMC_MPI_WRITER"] = task.get("writer", "parallel")
        results = run_until(task["stop"], *paths) if "stop" in task else pyqmc_mpi.run(*paths)
        report = {"status": results["status"], "migrants": int(world.sum(moved)[0]) // 2}
        if world.is_root:
            print(json.dumps(report), flush=True)


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
