"""When to checkpoint and when to stop. Standard library only, so that it can be set up first."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any, Self

STOP_NAME = "STOP"
POLL_SECONDS = 0.5
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
# Open MPI's mpirun, told to end, sends SIGCONT, SIGTERM and SIGKILL a second apart. Taking the
# first as a request for a checkpoint doubles the time there is to write one, and is harmless
# when a suspended job merely goes on.
_CHECKPOINT_SIGNAL = signal.SIGCONT

_received: dict[int, float] = {}  # when each pending signal first came
_imported_at = time.monotonic()


def catch_signals() -> dict[int, Any]:
    """Install handlers that record the signals and let the run go on. Returns the old ones."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {
        number: signal.signal(number, _record_signal)
        for number in (*_STOP_SIGNALS, _CHECKPOINT_SIGNAL)
    }


def release_signals() -> None:
    """Let the signals end the process again, for work that leaves nothing to save."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
        if number in _received:
            signal.raise_signal(number)


def _record_signal(number: int, _frame: FrameType | None) -> None:
    now = time.monotonic()
    first = _received.setdefault(number, now)
    # A second Ctrl-C means "now". One that comes at once is the same key press, passed on twice.
    if number == signal.SIGINT and now - first > 1.0:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def _stop_signal() -> str:
    """The name of a pending signal that asks for a stop, if there is one."""
    return next((number.name for number in _STOP_SIGNALS if number in _received), "")


def _process_start() -> float:
    """When this process began, on the monotonic clock; without /proc, when it got to this file."""
    try:
        after_name = Path("/proc/self/stat").read_text().rpartition(")")[2].split()
        since_boot = int(after_name[19]) / os.sysconf("SC_CLK_TCK")
        return time.monotonic() - (time.clock_gettime(time.CLOCK_BOOTTIME) - since_boot)
    except OSError:
        return _imported_at


class StopWatch:
    """One rank's view of the signals, the STOP file and the clock.

    Ranks see these at different moments, so they act only on the sum of their `requests()`.
    Only the `root` looks for the STOP file. `walltime` counts from the start of the process.
    """

    def __init__(
        self, folder: Path, walltime: float | None, checkpoint_interval: float, root: bool = True
    ) -> None:
        now = time.monotonic()
        self._stop_file = folder / STOP_NAME
        self._interval = checkpoint_interval
        self._deadline = math.inf
        if walltime is not None:
            self._deadline = _process_start() + walltime - min(0.05 * walltime, 30.0)
        self._next_checkpoint = now + checkpoint_interval
        self._next_poll = now if root else math.inf
        self._last_request = now
        self._last_step = 0.0
        self._longest_checkpoint = 0.0
        self.reason = ""  # why this rank asks to stop, if it does; worded to follow "stopped by"
        self._replaced: dict[int, Any] = {}

    def __enter__(self) -> Self:
        self._replaced = catch_signals()
        return self

    def __exit__(self, *_exception: object) -> None:
        for number, handler in self._replaced.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()

    def requests(self) -> list[int]:
        """This rank's flags [stop, checkpoint due], each 0 or 1. A stop is never withdrawn."""
        now = time.monotonic()
        if not self.reason:
            self.reason = _stop_signal() or self._stop_file_seen(now) or self._time_up(now)
        self._last_request = now
        due = now >= self._next_checkpoint or _CHECKPOINT_SIGNAL in _received
        return [int(bool(self.reason)), int(due)]

    @contextmanager
    def writing_checkpoint(self) -> Iterator[None]:
        """Learn how much time the last checkpoint will need, and start the next interval."""
        begun = time.monotonic()
        yield
        now = time.monotonic()
        self._longest_checkpoint = max(self._longest_checkpoint, now - begun)
        self._last_request = now
        self._next_checkpoint = now + self._interval
        _received.pop(_CHECKPOINT_SIGNAL, None)

    def _stop_file_seen(self, now: float) -> str:
        if now < self._next_poll:
            return ""
        self._next_poll = now + POLL_SECONDS
        with suppress(OSError):
            self._stop_file.unlink()  # consumed, so that the next run goes on
            return "the STOP file"
        return ""

    def _time_up(self, now: float) -> str:
        # The shorter of two steps, because one long gap is set-up or compilation, not a step.
        latest = now - self._last_request
        step = min(latest, self._last_step)
        self._last_step = latest
        needed = step + 2.0 * self._longest_checkpoint
        return "the wall-time limit" if now + needed >= self._deadline else ""
