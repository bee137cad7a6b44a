"""Restart and MPI at full size: many kills, many ranks, many walkers."""

import json
import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from support.harness import (
    TIMEOUT,
    differences_from_one_go,
    exits_with,
    finish_soon,
    program,
    records,
    steps_taken,
    write_input,
)
from support.inputs import LI2, dmc, long_run, run_of, vmc
from support.launch import CROWDED, Job, python, start_mpi
from validation.rows import Row

_STEPPING = "DMC, time step"
_LONG_TIMEOUT = 3600


def sigkills(count: int = 50) -> Iterator[Row]:
    """Kill one run `count` times, on 1 to 3 ranks, while it checkpoints as often as it can."""
    chance = random.Random(1)
    often = {"checkpoint_interval": 0.02}
    with tempfile.TemporaryDirectory() as scratch:
        path = write_input(Path(scratch, "run.yaml"), long_run(**often))
        folder = path.with_suffix(".out")
        in_writes = 0
        reached = []
        for k in range(count):
            with start_mpi(chance.randint(1, 3), program(path), timeout=TIMEOUT) as job:
                in_writes += _kill(job, folder, chance.uniform(0, 0.5), aim=k % 2 == 1)
            reached.append(sum(len(record["series"]) for record in records(folder)))
        finish_soon(path, **often)
        exits_with(0, 2, program(path))
        yield Row(
            f"{count} SIGKILLs at random moments",
            "each resumes, none loses a checkpoint; a quarter or more during writes",
            f"{in_writes} during a checkpoint's write; stored steps {reached[0]} to {reached[-1]}",
            reached == sorted(reached) and reached[0] < reached[-1] and 4 * in_writes >= count,
        )
        yield _same_bits(f"The run killed {count} times, against one never stopped", path)


def _kill(job: Job, folder: Path, delay: float, aim: bool) -> bool:
    """After `delay`, and with `aim` at the next write. Tells whether a write was cut short."""

    def partials() -> set[Path]:
        return set(folder.glob(".checkpoint.*.partial"))

    stale = partials()
    job.wait_for_output(_STEPPING)
    time.sleep(delay)
    deadline = time.monotonic() + TIMEOUT
    while aim and not partials() - stale and job.process.poll() is None:
        assert time.monotonic() < deadline, "no checkpoint was begun"
        time.sleep(0.001)
    assert job.process.poll() is None, job.stderr
    job.kill()
    return bool(partials() - stale)


def _same_bits(check: str, path: Path) -> Row:
    found = differences_from_one_go(path)
    measured = f"differs in {', '.join(found)}" if found else "identical bits"
    return Row(check, "identical bits", measured, not found)


def ranks_256(ranks: int = 256) -> Iterator[Row]:
    """DMC under a real mpirun: stopped on the way, and resumed, on that many ranks."""

    def settings(steps: int) -> dict:
        return run_of(LI2, vmc(walkers=8 * ranks), dmc(walkers=8 * ranks, steps=steps))

    with tempfile.TemporaryDirectory() as scratch:
        path = write_input(Path(scratch, "run.yaml"), settings(10**9))
        folder = path.with_suffix(".out")
        begun = time.monotonic()
        with start_mpi(ranks, program(path), timeout=_LONG_TIMEOUT, env=CROWDED) as job:
            job.wait_for_output(_STEPPING)
            time.sleep(ranks / 25)
            (folder / "STOP").touch()
            code = job.wait().returncode
        stopped_at = steps_taken(folder)
        write_input(path, settings(stopped_at + 50))
        exits_with(0, ranks, program(path), timeout=_LONG_TIMEOUT, env=CROWDED)
        yield Row(
            f"Li2 DMC on {ranks} ranks, stopped and resumed",
            "exit codes 75 and 0",
            f"{code} at step {stopped_at}, 0 at step {steps_taken(folder)}; "
            f"{time.monotonic() - begun:.0f} s",
            code == 75,
        )
        yield _same_bits(f"The run on {ranks} ranks, against one rank", path)


def million_walkers(walkers: int = 1_000_000, ranks: int = 4) -> Iterator[Row]:
    """A real run's checkpoint, and a second job that loads it and goes on."""

    def settings(steps: int) -> dict:
        return run_of(LI2, dmc(walkers=walkers, timestep=0.01, warmup=0, steps=steps))

    with tempfile.TemporaryDirectory() as scratch:
        path = write_input(Path(scratch, "run.yaml"), settings(2))
        folder = path.with_suffix(".out")
        meter = python("-m", "mpi4py", "-m", "validation.checkpoint_meter", path, folder)
        cost = json.loads(exits_with(0, ranks, meter, timeout=_LONG_TIMEOUT).stdout)
        size = (folder / "checkpoint.h5").stat().st_size
        yield Row(
            f"Checkpoint of {walkers:,} Li2 walkers on {ranks} ranks",
            "written by parallel HDF5",
            f"{'parallel' if cost['parallel'] else 'streamed'}, {size / 1e6:.0f} MB in "
            f"{cost['seconds']:.1f} s, synced and verified",
            cost["parallel"] and cost["walkers"] == walkers,
        )
        yield Row(
            "Most memory on one rank for that write, its own walkers included",
            f"under half of the {cost['table_bytes'] / 1e6:.0f} MB of all walkers",
            f"{cost['most_bytes'] / 1e6:.0f} MB",
            2 * cost["most_bytes"] < cost["table_bytes"],
        )
        write_input(path, settings(3))
        resumed = "Resuming" in exits_with(0, ranks - 1, program(path), _LONG_TIMEOUT).stdout
        yield Row(
            f"That checkpoint on {ranks - 1} ranks",
            "resumes, to step 3",
            f"{'resumed' if resumed else 'started again'}, to step {steps_taken(folder)}",
            resumed and steps_taken(folder) == 3,
        )
