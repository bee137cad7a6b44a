"""What a DMC step of water spends outside the kernels, and what a second rank is worth."""

import json
from collections import defaultdict
from contextlib import ExitStack

from benchmarks.common import REPEATS, from_checkpoint, heading, row, scratch
from benchmarks.systems import checkpoint
from support.cases import run
from support.launch import python, start_mpi

_STEPS = 3000


def optimised_water(folder):
    run(
        from_checkpoint(checkpoint("h2o"), "three_body"),
        {"optimize": {"samples": 50000}},
        folder=folder / "water",
    )
    return folder / "water" / "wavefunction.h5"


def counted_runs(wavefunction, ranks, warmup, steps, copies=1, env=None):
    """The counts of `copies` jobs that run side by side."""
    with scratch() as folder, ExitStack() as stack:
        commands = [
            python("-m", "benchmarks.counted_run", wavefunction, folder / str(k), warmup, steps)
            for k in range(copies)
        ]
        jobs = [stack.enter_context(start_mpi(ranks, c, timeout=3000, env=env)) for c in commands]
        outputs = [job.wait() for job in jobs]
    assert all(done.returncode == 0 for done in outputs), outputs
    return [defaultdict(float, json.loads(done.stdout)) for done in outputs]


def water(options):
    """Ranks spin as they do on a cluster, where each has its own core."""
    heading(
        "Water, 256 walkers a rank, step 0.01",
        "Sweeps per second",
        "Outside the kernels, %",
        "Waiting for the slower rank, %",
    )
    with scratch() as folder:
        wavefunction = optimised_water(folder)
        spin = {"OMPI_MCA_mpi_yield_when_idle": "0"}
        for name, ranks, copies in [
            ("One rank", 1, 1),
            ("Two separate runs", 1, 2),
            ("Two ranks", 2, 1),
        ]:
            tries = [
                counted_runs(wavefunction, ranks, 300, _STEPS, copies, spin) for _ in range(REPEATS)
            ]
            rates = [
                sum(ranks * job["walker_sweeps"] / job["core_seconds"] for job in jobs)
                for jobs in tries
            ]
            job = tries[rates.index(max(rates))][0]
            row(
                name,
                max(rates),
                100 * (1 - job["kernel_seconds"] * ranks * _STEPS / job["core_seconds"]),
                100 * job["waiting_seconds"] * ranks * _STEPS / job["core_seconds"],
            )
