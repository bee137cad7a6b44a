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
from validation.rows import Row, bounded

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
        yield bounded(
            f"{count} SIGKILLs at random moments lose no checkpoint: those during a write",
            in_writes,
            at_least=count / 4,
            also=reached == sorted(reached) and reached[0] < reached[-1],
            notes={"stored steps, first and last": [reached[0], reached[-1]]},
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
    return bounded(f"{check}: results that differ", len(differences_from_one_go(path)), at_most=0)


def ranks_256(ranks: int = 256) -> Iterator[Row]:
    """DMC under a real mpirun: stopped on the way, and resumed, on that many ranks."""

    def settings(steps: int) -> dict:
        return run_of(LI2, vmc(walkers=8 * ranks), dmc(walkers=8 * ranks, steps=steps))

    with tempfile.TemporaryDirectory() as scratch:
        path = write_input(Path(scratch, "run.yaml"), settings(10**9))
        folder = path.with_suffix(".out")
        with start_mpi(ranks, program(path), timeout=_LONG_TIMEOUT, env=CROWDED) as job:
            job.wait_for_output(_STEPPING)
            time.sleep(ranks / 25)
            (folder / "STOP").touch()
            code = job.wait().returncode
        stopped_at = steps_taken(folder)
        write_input(path, settings(stopped_at + 50))
        exits_with(0, ranks, program(path), timeout=_LONG_TIMEOUT, env=CROWDED)
        check = f"Li2 DMC on {ranks} ranks, stopped and resumed: exit code of the stop"
        notes = {"steps, then and at the end": [stopped_at, steps_taken(folder)]}
        yield Row(check, code == 75, code, expected=75, notes=notes)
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
            f"Checkpoint of {walkers:,} Li2 walkers on {ranks} ranks by parallel HDF5, MB",
            cost["parallel"] and cost["walkers"] == walkers,
            size / 1e6,
            notes={"seconds, synced and verified": cost["seconds"]},
        )
        check = "Most MB on one rank for that write, against half of all walkers"
        yield bounded(check, cost["most_bytes"] / 1e6, at_most=cost["table_bytes"] / 2e6)
        write_input(path, settings(3))
        resumed = "Resuming" in exits_with(0, ranks - 1, program(path), _LONG_TIMEOUT).stdout
        reached = steps_taken(folder)
        check = f"That checkpoint resumes on {ranks - 1} ranks, to step"
        yield Row(check, resumed and reached == 3, reached, expected=3)
