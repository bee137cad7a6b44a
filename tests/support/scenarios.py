"""What the ranks do in the tests: `python scenarios.py FUNCTION ARGUMENTS...`."""

import os
import resource
import sys
import time
import tracemalloc
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.parallel.launch import abort
from pyqmc_mpi.parallel.node import borrowed_cores
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.checkpoint import load_checkpoint, save_checkpoint, transfer

WIDTH = 13
# The walkers on each of three ranks. "large" is several blocks of the streamed writer.
LAYOUTS = {"uneven": (3, 0, 4), "first_empty": (0, 0, 2), "none": (0, 0, 0), "large": (5, 25000, 9)}


def rows(indices: range, step: int = 0) -> np.ndarray:
    """Rows of a table whose words are arbitrary bits, NaNs among them, as identifiers would be."""
    words = np.arange(indices.start * WIDTH, indices.stop * WIDTH, dtype=np.uint64) + 1 + step
    return (words * np.uint64(0xFFF8_1234_5678_9ABD)).view(np.float64).reshape(-1, WIDTH)


def save_step(world: World, folder: Path, step: int, total: int) -> None:
    save_checkpoint(world, folder, {"step": step, "total": total}, rows(world.share(total), step))


def load_step(world: World, folder: Path) -> int:
    """The step of the checkpoint, once its walkers are seen to be those of that step."""
    loaded = load_checkpoint(world, folder)
    expected = rows(world.share(loaded.tree["total"]), loaded.tree["step"])
    assert loaded.walkers.shape == expected.shape
    assert loaded.walkers.tobytes() == expected.tobytes()
    return loaded.tree["step"]


def watch_collectives() -> list[str]:
    """The modes of the mpio transfers that succeed from now on."""
    modes = []
    collective = transfer._collective

    def watched(*arguments):
        collective(*arguments)
        modes.append(arguments[-1])

    transfer._collective = watched
    return modes


def save_layouts(world: World, folder: str, writer: str) -> None:
    modes = watch_collectives()
    for name, counts in LAYOUTS.items():
        first = sum(counts[: world.rank])
        tree = {"step": 0, "total": sum(counts)} if world.is_root else {"ignored": True}
        Path(folder, name).mkdir(exist_ok=True)
        walkers = rows(range(first, first + counts[world.rank]))
        save_checkpoint(world, Path(folder, name), tree, walkers)
    assert modes == ["r+"] * (3 if writer == "parallel" else 0)


def load_layouts(world: World, folder: str, writer: str) -> None:
    modes = watch_collectives()
    for name in LAYOUTS:
        assert load_step(world, Path(folder, name)) == 0
    assert modes == ["r"] * (3 if writer == "parallel" else 0)


def bounded_memory(world: World, folder: str) -> None:
    walkers = rows(range(0 if world.is_root else 200_000))
    tracemalloc.start()
    save_checkpoint(world, Path(folder), {}, walkers)
    assert tracemalloc.get_traced_memory()[1] < 200_000 * WIDTH * 8 / 3


def damaged_walker(world: World, folder: str) -> None:
    """One bit of the last rank's share flips; all ranks must fall back together."""
    for step in 1, 2:
        save_step(world, Path(folder), step, 100)
    if world.is_root:
        path = Path(folder, "checkpoint.h5")
        data = bytearray(path.read_bytes())
        data[data.index(rows(range(99, 100), 2).tobytes())] ^= 1
        path.write_bytes(data)
    assert load_step(world, Path(folder)) == 1


def fail_to_write(world: World, folder: str, limited_rank: str = "none") -> None:
    """Write more than the disk takes, or than rank 0 is allowed; then go on."""
    path = Path(folder)
    transfer.STUCK_SECONDS = 2.0
    for step in 1, 2:
        save_step(world, path, step, 10)
    before = {entry.name: entry.read_bytes() for entry in path.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    if limited_rank == str(world.rank):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    cases = [({}, 30_000), ({"series": np.ones(300_000)}, 10)]
    for tree, total in cases:
        with pytest.raises(RunError, match="Cannot write the checkpoint"):
            save_checkpoint(world, path, tree, rows(world.share(total)))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    world.comm.Barrier()
    assert {entry.name: entry.read_bytes() for entry in path.iterdir()} == before
    save_step(world, path, 3, 10)
    assert load_step(world, path) == 3


def fail_on_rank_1(world: World, folder: str) -> None:
    """Rank 1 may write no large file, so rank 0 must do it."""
    transfer.STUCK_SECONDS = 2.0
    for step in 1, 2:
        save_step(world, Path(folder), step, 10)
    if world.rank == 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
    walkers = rows(world.share(30_000), 3)
    obstacle = save_checkpoint(world, Path(folder), {"step": 3, "total": 30_000}, walkers)
    assert "MPI-IO failed" in obstacle


def save_for_ever(world: World, folder: str) -> None:
    first = load_step(world, Path(folder)) + 1 if any(Path(folder).glob("checkpoint*")) else 0
    for step in count(first):
        save_step(world, Path(folder), step, 20_000)
        if world.is_root:
            print(f"saved {step}", flush=True)


def lend_cores(world: World) -> None:
    """Each rank is bound to one core, as `srun --cpu-bind=cores` would have it."""
    cores = sorted(os.sched_getaffinity(0))[: world.size]
    own = {cores[world.rank % len(cores)]}
    os.sched_setaffinity(0, own)
    node = world.node()

    def work() -> tuple[int, set[int]]:
        with borrowed_cores(node) as threads:
            time.sleep(2)
            return threads, os.sched_getaffinity(0)

    begun = time.process_time()
    assert world.on_root(work) == (len(cores), set(cores))
    assert time.process_time() - begun < 0.5
    assert os.sched_getaffinity(0) == own


def fail_on(world: World, ranks: str) -> None:
    """Abort on the ranks listed, each 0.2 s later for every `+`, while the others wait."""
    world.comm.Barrier()
    for word in ranks.split(","):
        if int(word.strip("+")) == world.rank:
            time.sleep(0.2 * word.count("+"))
            abort(world, "the kernel broke")
    world.counts(1)


if __name__ == "__main__":
    globals()[sys.argv[1]](World(), *sys.argv[2:])
