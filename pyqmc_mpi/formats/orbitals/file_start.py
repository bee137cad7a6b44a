"""As much of a file as it takes to tell its format."""

from dataclasses import dataclass
from pathlib import Path

import h5py

from pyqmc_mpi.formats.orbitals.content import FileFault
from pyqmc_mpi.formats.save_folder import save_folders
from pyqmc_mpi.formats.text import decode

_LARGEST_TEXT = 2**30


@dataclass(frozen=True)
class FileStart:
    """The start of a text file in lower case, or the top-level names in an HDF5 file or folder."""

    text: str = ""
    names: frozenset[str] = frozenset()
    is_save_folder: bool = False  # or any other part of the output of pw.x


def read_start(path: Path) -> FileStart:
    try:
        if save_folders(path):
            return FileStart(is_save_folder=True)
        if path.is_dir():
            return FileStart(names=frozenset(entry.stem for entry in path.glob("*.txt")))
        if not path.is_file():
            raise FileFault("there is no such file: check the path")
        if not h5py.is_hdf5(path):
            return FileStart(text=read_text(path, 65536).lower())
        with h5py.File(path, "r", locking=False) as file:
            return FileStart(names=frozenset(file))
    except PermissionError:
        raise FileFault("it may not be read: check its permissions") from None
    except (OSError, RuntimeError) as error:
        raise FileFault(f"it is truncated or damaged ({error}): write it again") from error


def read_text(path: Path, limit: int = _LARGEST_TEXT) -> str:
    """The first `limit` bytes as text."""
    if path.stat().st_size > _LARGEST_TEXT:
        raise FileFault("it is over the limit of 1 GiB for a text file: convert it to TREXIO")
    with path.open("rb") as file:
        data = file.read(min(limit, path.stat().st_size))
    return decode(data).replace("\N{MINUS SIGN}", "-")
