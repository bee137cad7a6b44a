"""Signals, the STOP file and the clock, in one process. test_stops.py stops whole runs."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from pyqmc_mpi.runs import stopping
from pyqmc_mpi.runs.stopping import StopWatch
from support.launch import python, run_mpi, start_mpi


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when `now` is set, in a process that began at 0."""
    fake = SimpleNamespace(now=0.0, monotonic=lambda: fake.now)
    monkeypatch.setattr(stopping, "time", fake)
    monkeypatch.setattr(stopping, "_process_start", lambda: 0.0)
    return fake


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_stops_this_run_and_not_the_next(tmp_path, number):
    before = signal.getsignal(number)
    with StopWatch(tmp_path, None, 600) as watch:
        assert watch.requests() == [0, 0]
        signal.raise_signal(number)
        assert (watch.requests(), watch.reason) == ([1, 0], number.name)
    assert signal.getsignal(number) == before
    assert StopWatch(tmp_path, None, 600).requests() == [0, 0]


def test_the_root_alone_consumes_the_stop_file(tmp_path, clock):
    root, other = (StopWatch(tmp_path, None, 600, root=flag) for flag in (True, False))
    root.requests()
    (tmp_path / "STOP").touch()
    assert root.requests() == [0, 0]  # not polled on every step
    clock.now = 1.0
    assert (other.requests(), root.requests()) == ([0, 0], [1, 0])
    assert not (tmp_path / "STOP").exists()
    assert (root.requests(), root.reason) == ([1, 0], "the STOP file")


def test_a_checkpoint_is_due_until_it_is_written(tmp_path, clock):
    watch = StopWatch(tmp_path, None, 10)
    for clock.now, due in (9, 0), (11, 1), (12, 1):
        assert watch.requests() == [0, due]
    with watch.writing_checkpoint():
        clock.now = 13
    for clock.now, due in (22, 0), (24, 1):
        assert watch.requests() == [0, due]


@pytest.mark.parametrize(("checkpoint_seconds", "last_step"), [(0, 969), (100, 769)])
def test_the_time_limit_leaves_room_for_a_checkpoint(
    tmp_path, clock, checkpoint_seconds, last_step
):
    watch = StopWatch(tmp_path, 1000, 1e9)
    clock.now += 300  # the SCF, which must not be taken for a part of the first checkpoint
    with watch.writing_checkpoint():
        clock.now += checkpoint_seconds
    clock.now += 200  # compilation, which must not be taken for the length of a step
    while watch.requests() == [0, 0]:
        clock.now += 1
    assert (clock.now, watch.reason) == (last_step, "the wall-time limit")


def test_other_threads_may_use_a_stop_watch(tmp_path):
    def watch_briefly():
        with StopWatch(tmp_path, None, 600) as watch:
            return watch.requests()

    with ThreadPoolExecutor() as pool:
        assert pool.submit(watch_briefly).result() == [0, 0]


def test_start_up_counts_for_signals_and_for_the_time_limit():
    code = """
import pathlib, signal, sys, time
time.sleep(0.5)
from pyqmc_mpi.runs.stopping import StopWatch, catch_signals
catch_signals()
print("numpy" in sys.modules, [StopWatch(pathlib.Path(), t, 9).requests()[0] for t in (0.5, 60)])
signal.raise_signal(signal.SIGTERM)
with StopWatch(pathlib.Path(), None, 9) as watch:
    print(watch.requests())
"""
    assert run_mpi(None, python("-c", code)).stdout == "False [1, 0]\n[1, 0]\n"


def test_a_second_ctrl_c_ends_a_process_that_is_not_stepping():
    code = (
        "import time; from pyqmc_mpi.runs.stopping import catch_signals;"
        "catch_signals(); print('ready', flush=True); time.sleep(60)"
    )
    with start_mpi(None, python("-c", code), timeout=30) as job:
        job.wait_for_output("ready")
        job.signal(signal.SIGINT)
        time.sleep(1.5)
        assert job.process.poll() is None
        job.signal(signal.SIGINT)
        assert job.wait().returncode == -signal.SIGINT
