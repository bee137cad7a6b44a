"""The folder lock, with a working flock, with none, and with one that holds on one node only."""

import errno
import json
import time

import pytest

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.storage import lock
from pyqmc_mpi.storage.lock import FolderLock
from support.launch import python, start_mpi

HOLDER = """
import pathlib, socket, sys, time
from pyqmc_mpi.storage import lock
if sys.argv[1] == "elsewhere":
    socket.gethostname = lambda: "node17"
lock.HEARTBEAT_SECONDS = 0.05
lock.FolderLock(pathlib.Path()).acquire()
print("held", flush=True)
time.sleep(60)
"""


def no_flock(*_arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    waits = {"HEARTBEAT": 0.05, "SILENCE": 1.0, "FLOCK_WAIT": 0.2, "SETTLE": 0.01}
    for name, seconds in waits.items():
        monkeypatch.setattr(lock, f"{name}_SECONDS", seconds)


@pytest.mark.parametrize(
    ("where", "flock"),
    [
        ("here", lock.fcntl.flock),
        ("here", no_flock),
        ("elsewhere", no_flock),
        ("elsewhere", lambda *_: None),
    ],
    ids=["flock", "no flock", "no flock, other node", "node-local flock"],
)
def test_a_live_job_blocks_and_a_killed_one_does_not(tmp_path, monkeypatch, where, flock):
    monkeypatch.setattr(lock.fcntl, "flock", flock)
    successor = FolderLock(tmp_path)
    command = python("-c", HOLDER, where)
    with start_mpi(None, command, cwd=tmp_path, env={"SLURM_JOB_ID": "42"}) as job:
        job.wait_for_output("held")
        with pytest.raises(InputError, match=f"SLURM job 42, process {job.process.pid} on"):
            successor.acquire()
        successor.release()
        assert json.loads(successor.path.read_text())["pid"] == job.process.pid
    start = time.monotonic()
    successor.acquire()
    assert (time.monotonic() - start > lock.SILENCE_SECONDS) == (where == "elsewhere")
    successor.release()
    assert not any(tmp_path.iterdir())


def test_a_garbled_lock_file_blocks_nobody(tmp_path):
    held = FolderLock(tmp_path)
    held.path.write_bytes(b'\xff{"pid"')
    held.acquire()
    with pytest.raises(InputError, match="in use by process"):
        FolderLock(tmp_path).acquire()
    held.release()


def test_a_folder_that_cannot_be_written_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="Cannot write in the output folder"):
        FolderLock(tmp_path / "absent").acquire()
