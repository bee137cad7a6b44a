"""One job at a time in an output folder.

`flock` is the first guard, because it ends with the process that holds it. It is not enough on a
cluster: Lustre and NFS may be mounted without it, or with locks that hold on one node only. So
the holder also keeps rewriting the file, and a job that finds another machine's record there
watches it for a while. If the record changes, its owner is alive. If not, the lock is taken over.
"""

import fcntl
import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyqmc_mpi.errors import InputError

LOCK_NAME = "run.lock"
HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 20.0  # without a heartbeat for this long, the holder is dead
FLOCK_WAIT_SECONDS = 2.0  # ranks outlive a killed launcher by about a second
SETTLE_SECONDS = 0.5
_RECORD_BYTES = 512  # padded, so that one write replaces a record whole

Record = dict[str, Any]


class FolderLock:
    """The lock on an existing folder. For rank 0 only."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / LOCK_NAME
        self._descriptor: int | None = None
        self._released = threading.Event()
        self._heartbeat_thread: threading.Thread | None = None

    def acquire(self) -> None:
        """Take the lock, or raise InputError naming the job that has it."""
        try:
            descriptor, flocked = self._open()
            try:
                record = self._claim(descriptor, flocked)
            except BaseException:
                os.close(descriptor)
                raise
        except OSError as error:
            raise InputError(
                f"Cannot write in the output folder {self.path.parent}: {error.strerror}."
            ) from error
        self._descriptor = descriptor
        self._released.clear()
        self._heartbeat_thread = threading.Thread(
            target=self._write_heartbeats, args=(descriptor, record), daemon=True
        )
        self._heartbeat_thread.start()

    def release(self) -> None:
        """Give the lock up. Does nothing if it is not held."""
        if self._descriptor is None or self._heartbeat_thread is None:
            return
        self._released.set()
        self._heartbeat_thread.join()
        with suppress(OSError):  # a file left behind blocks nobody
            if self._is_current(self._descriptor):
                self.path.unlink()
        os.close(self._descriptor)
        self._descriptor = None

    def _open(self) -> tuple[int, bool]:
        """The open lock file, and whether the file system gave us `flock` on it."""
        deadline = time.monotonic() + FLOCK_WAIT_SECONDS
        while time.monotonic() < deadline:
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.05)
            except OSError:
                return descriptor, False
            else:
                if self._is_current(descriptor):  # else its holder has just removed it
                    return descriptor, True
            os.close(descriptor)
        raise self._in_use_error(self._read())

    def _claim(self, descriptor: int, flocked: bool) -> Record:
        """Put this process's record in the file, unless a live job's is there."""
        holder = self._read()
        if holder and self._is_alive(holder, flocked):
            raise self._in_use_error(holder)
        record = _own_record()
        _write(descriptor, record)
        if not flocked or holder.get("host", record["host"]) != record["host"]:
            # Another job may have come to the same conclusion: the last to write keeps the lock.
            time.sleep(SETTLE_SECONDS)
            if (winner := self._read()) != record:
                raise self._in_use_error(winner)
        return record

    def _is_alive(self, holder: Record, flocked: bool) -> bool:
        if holder.get("host") == socket.gethostname() and (flocked or _has_ended(holder["pid"])):
            return False
        deadline = time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 8)
            if self._read() != holder:
                return True
        return False

    def _write_heartbeats(self, descriptor: int, record: Record) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            record["beat"] += 1
            with suppress(OSError):  # a failing disk is reported by the next checkpoint
                _write(descriptor, record)

    def _read(self) -> Record:
        """The holder's record, or {}. Opens the file anew, which makes NFS drop its cache."""
        try:
            record = json.loads(self.path.read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        return record if isinstance(record, dict) and isinstance(record.get("pid"), int) else {}

    def _is_current(self, descriptor: int) -> bool:
        """Whether `descriptor` is still the file at the lock's path."""
        try:
            return os.path.samestat(os.fstat(descriptor), self.path.stat())
        except FileNotFoundError:
            return False

    def _in_use_error(self, holder: Record) -> InputError:
        who = "another job"
        if holder:
            job = f"SLURM job {holder['job']}, " if holder.get("job") else ""
            who = f"{job}process {holder['pid']} on {holder.get('host')}"
            who += f", since {holder.get('since')}"
        return InputError(
            f"The output folder {self.path.parent} is in use by {who}. Wait for that job, stop it "
            f"with `touch {self.path.with_name('STOP')}`, or choose another folder with --output."
        )


def _own_record() -> Record:
    return {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "job": os.environ.get("SLURM_JOB_ID"),
        "since": time.strftime("%Y-%m-%d %H:%M:%S"),
        "beat": 0,
    }


def _write(descriptor: int, record: Record) -> None:
    os.pwrite(descriptor, json.dumps(record).ljust(_RECORD_BYTES - 1).encode() + b"\n", 0)
    os.fsync(descriptor)


def _has_ended(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
