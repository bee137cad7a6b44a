"""Where compiled kernels are kept, and how the processes of a node share one compilation.

Entries are read from every folder, so a site can offer a read-only one. Locks are taken only in the
node's own temporary folder, so no rank queues on a network file system.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import secrets
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

CACHE_VARIABLE = "PYQMC_MPI_CACHE"
_DIGEST_BYTES = 32


def cached(name: str, compile_it: Callable[[], bytes]) -> bytes:
    """The entry `name`. If there is none, one process of each node compiles and stores it."""
    if code := _find(name):
        return code
    with _leadership(name) as is_leader:
        if code := _find(name):
            return code
        if is_leader:
            return _store(name, compile_it())
    # The leader could store nothing. Outside the lock, all the others compile at the same time.
    return _store(name, compile_it())


@functools.cache
def lasting_folders() -> tuple[Path, ...]:
    """$PYQMC_MPI_CACHE and the user's cache, up to the first of them that may be written."""
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folders = []
    for place in filter(None, [os.environ.get(CACHE_VARIABLE), f"{home}/pyqmc_mpi"]):
        with contextlib.suppress(OSError, RuntimeError):  # the latter, where there is no home
            folder = Path(place).expanduser()
            folder.mkdir(parents=True, exist_ok=True)
            folders.append(folder)
            if os.access(folder, os.W_OK):
                break
    return tuple(folders)


@functools.cache
def _node_folder() -> Path | None:
    with contextlib.suppress(OSError):
        # The cache holds code, so in a place open to all it must be this user's alone.
        folder = Path(tempfile.gettempdir(), f"pyqmc_mpi-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            return folder
    return None


def _folders() -> Iterator[Path]:
    yield from lasting_folders()
    if node := _node_folder():
        yield node


def _find(name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            code = stored[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == stored[:_DIGEST_BYTES]:
                return code
    return None


def _store(name: str, code: bytes) -> bytes:
    """Write the entry to the first folder that takes it. A full cache costs only time."""
    for folder in _folders():
        partial = folder / f".{name}.{secrets.token_hex(4)}"
        try:
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(folder / name)
            break
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
    return code


@contextlib.contextmanager
def _leadership(name: str) -> Iterator[bool]:
    """Yields True to the node's first process. The others wait until it is done, and get False.

    They wait for a shared lock, so all wake at once. Without locks, nobody leads or waits.
    """
    is_leader = False
    with contextlib.ExitStack() as stack:
        if folder := _node_folder():
            with contextlib.suppress(OSError):
                lock = stack.enter_context((folder / f"{name}.lock").open("a+"))
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    is_leader = True
                except BlockingIOError:
                    fcntl.flock(lock, fcntl.LOCK_SH)
        yield is_leader
