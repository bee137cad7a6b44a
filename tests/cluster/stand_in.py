"""A small program with the command line, the exit codes and the plumbing of the real one.

The input is JSON: {"steps": n}. Its `hold` makes the run wait at that step, on its first start
only, until it is stopped, so that no test has to race it.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np

from pyqmc_mpi.errors import EXIT_FINISHED, EXIT_STOPPED
from pyqmc_mpi.io.checkpoint import load_checkpoint, save_checkpoint
from pyqmc_mpi.io.lock import FolderLock
from pyqmc_mpi.parallel.launch import check_launcher
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.workflow.stopping import StopWatch

WALKERS = 7


def run(world: World, settings: dict, folder: Path, watch: StopWatch) -> int:
    step, walkers = 0, np.array(world.share(WALKERS), dtype=float).reshape(-1, 1)
    hold = settings.get("hold")
    if loaded := load_checkpoint(world, folder):
        step, walkers, hold = loaded.tree["step"], loaded.walkers, None
    say(world, f"started at step {step} on {world.size} ranks")
    while step < settings["steps"]:
        if step == hold:
            time.sleep(0.01)
        else:
            step, walkers = step + 1, np.sin(3.0 * walkers + step)
        stop, due = world.sum(np.array(watch.requests()))
        if stop or due:
            save_checkpoint(world, folder, {"step": step}, walkers)
            watch.checkpoint_written()
        if stop:
            say(world, f"stopped by {watch.reason}")
            return EXIT_STOPPED
    everything = world.gather_rows(walkers, world.counts(len(walkers)))
    world.on_root(lambda: (folder / "results.json").write_text(json.dumps(everything.tolist())))
    return EXIT_FINISHED


def say(world: World, line: str) -> None:
    if world.is_root:
        print(line, flush=True)


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("input", type=Path)
    parser.add_argument("--walltime", type=float)
    options = parser.parse_args()
    folder = options.input.with_suffix(".out")
    folder.mkdir(exist_ok=True)
    world, lock = World(), FolderLock(folder)
    check_launcher(world.size)
    with StopWatch(folder, options.walltime, 600.0, root=world.is_root) as watch:
        world.on_root(lock.acquire)
        try:
            return run(world, json.loads(options.input.read_text()), folder, watch)
        finally:
            lock.release()


if __name__ == "__main__":
    sys.exit(main())
