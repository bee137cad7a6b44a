"""Every way to stop the real program, one after another on one run."""

import signal
import time

import pytest

from pyqmc_mpi import load_results, run
from support.harness import (
    TIMEOUT,
    differences_from_one_go,
    exits_with,
    finish_soon,
    program,
    steps_taken,
    write_input,
)
from support.inputs import long_run
from support.launch import ROOT, python, start_mpi
from validation.cluster import sigkills

PROMPTLY = 10  # seconds
STEPPING = "DMC, time step"


@pytest.fixture
def endless(tmp_path):
    """The input of a run that never ends. Its kernels are compiled, which no signal interrupts."""
    run(long_run(10), tmp_path / "run.out")
    return write_input(tmp_path / "run.yaml", long_run())


def test_each_request_stops_all_ranks_and_costs_no_bit(endless):
    folder = endless.with_suffix(".out")
    command = program(endless)
    wrapped = [ROOT / "scripts/mpirun.sh", "-n", "2", *command]
    ways = [
        ("SIGTERM", 3, command, lambda job: job.signal_ranks(signal.SIGTERM)),
        ("SIGUSR1", 2, command, lambda job: job.signal(signal.SIGUSR1)),
        ("SIGINT", None, command, lambda job: job.signal(signal.SIGINT)),
        ("SIG", None, wrapped, lambda job: job.signal(signal.SIGINT)),
        ("the STOP file", 2, command, lambda _: (folder / "STOP").touch()),
    ]
    for reason, ranks, words, ask in ways:
        before = steps_taken(folder)
        with start_mpi(ranks, words, timeout=TIMEOUT) as job:
            job.wait_for_output(STEPPING)
            asked = time.monotonic()
            ask(job)
            done = job.wait()
        assert time.monotonic() - asked < PROMPTLY
        assert done.returncode == 75, done.stderr
        assert f"Stopped by {reason}" in done.stdout
        assert load_results(folder)["status"] == "stopped"
        assert steps_taken(folder) > before
    finish_soon(endless)
    exits_with(0, 2, command)
    assert differences_from_one_go(endless) == []


def test_sigterm_to_mpirun_leaves_a_checkpoint(endless):
    before = steps_taken(endless.with_suffix(".out"))
    with start_mpi(2, program(endless)) as job:
        job.wait_for_output(STEPPING)
        job.signal(signal.SIGTERM)
        job.wait()  # the exit code is the launcher's own
    assert steps_taken(endless.with_suffix(".out")) > before


@pytest.mark.parametrize(("key", "flags"), [("3s", []), ("1h", ["--walltime", "0:03"])])
def test_the_time_limit_of_the_input_or_the_flag(endless, key, flags):
    write_input(endless, long_run(walltime=key))
    begun = time.monotonic()
    done = exits_with(75, 2, program(endless, *flags))
    assert 2 < time.monotonic() - begun < 3 + PROMPTLY
    assert "Stopped by the wall-time limit" in done.stdout


LAST_RANK_IS_LATE = """
import sys
from mpi4py import MPI
import pyqmc_mpi
world = MPI.COMM_WORLD
walltime = 0.01 if world.rank == world.size - 1 else None
pyqmc_mpi.run(sys.argv[1], sys.argv[2], walltime=walltime, log=sys.stdout)
"""


def test_the_log_names_a_reason_that_rank_0_did_not_see(endless):
    command = python("-c", LAST_RANK_IS_LATE, endless, endless.with_suffix(".out"))
    assert "Stopped by the wall-time limit. " in exits_with(0, 2, command).stdout


def test_sigkills_at_random_moments():
    for row in sigkills(4):
        assert row.passed, row
