"""Whether MPI-IO can be used on a file.

Where it cannot, the libraries tend to hang or to abort rather than report it, so each known cause
is looked for beforehand.
"""

import fcntl
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import h5py

from pyqmc_mpi.parallel.world import World

WRITER_VARIABLE = "PYQMC_MPI_WRITER"
_LONGEST_PATH = 200  # bytes. Open MPI 4.1 appends to a path in a buffer of 256.
_COMPARED_BYTES = 4096


def obstacle(world: World, path: Path, writing: bool) -> str:
    """Why the ranks cannot use MPI-IO on the existing file `path`; empty if they can. Collective.

    The text is worded to follow "because".
    """
    if found := world.first_message(installation_obstacle() or _name_obstacle(path)):
        return found
    expected = world.on_root(lambda: _identity(path))
    return world.first_message(_access_obstacle(path, expected, writing))


def installation_obstacle() -> str:
    if not h5py.get_config().mpi:
        return (
            "this h5py was built without MPI. For parallel writes, install or load parallel HDF5 "
            "and run `make install` again"
        )
    if os.environ.get(WRITER_VARIABLE) == "streamed":
        return f"{WRITER_VARIABLE} asks for it"
    return ""


def writer_note(cause: str) -> str:
    """The line of the log that says how checkpoints are written, given an `obstacle` or none."""
    if cause:
        return f"Checkpoints are streamed through rank 0, because {cause}."
    return f"Checkpoints are written in parallel (HDF5 {h5py.version.hdf5_version}, mpio driver)."


def _name_obstacle(path: Path) -> str:
    if ":" in str(path):
        return "MPI-IO would take the colon in the folder's path for a file system's prefix"
    if len(os.fsencode(path.absolute())) > _LONGEST_PATH:
        return "the folder's path is too long for MPI-IO"
    return ""


def _identity(path: Path) -> tuple[int, bytes] | None:
    """Enough of a file to tell it from one of the same name on another node's own disk."""
    with suppress(OSError), path.open("rb") as file:
        return os.fstat(file.fileno()).st_size, file.read(_COMPARED_BYTES)
    return None


def _access_obstacle(path: Path, expected: tuple[int, bytes] | None, writing: bool) -> str:
    host = socket.gethostname()
    if expected is None or _identity(path) != expected:
        return f"a rank on {host} cannot see the folder"
    try:
        with path.open("r+b" if writing else "rb") as file:
            has_locks = _has_locks(file)
    except OSError as error:
        return f"a rank on {host} cannot write in the folder ({error.strerror})"
    return "" if has_locks else f"the folder has no file locks on {host}, and MPI-IO needs them"


def _has_locks(file: BinaryIO) -> bool:
    try:
        fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return True
