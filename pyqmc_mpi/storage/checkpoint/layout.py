"""One checkpoint file, as one process sees it.

    /          attribute `format_version`
    /tree      the run state (see tree.py)
    /walkers   float64 (walkers, width), contiguous; attribute `checksum`

HDF5 gets Python file objects here. That spares it file locks, which many cluster file systems
lack, and lets a reader keep the file it opened while a running job renames it.
"""

import errno
import io
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.storage.checkpoint.migration import from_format_1
from pyqmc_mpi.storage.checkpoint.tree import DamagedError, Tree, read_tree, write_tree
from pyqmc_mpi.system import Floats

FORMAT_VERSION = 4
WALKERS = "walkers"
BLOCK_BYTES = 1 << 20
# The HDF5 1.10 format has checksums on its own metadata, and any recent library reads it.
_LIBRARY_FORMAT = ("v110", "v110")


@dataclass(frozen=True)
class Table:
    """The position and shape of the walkers in a file, and their checksum."""

    path: Path
    rows: int
    width: int
    offset: int
    checksum: int

    @property
    def is_empty(self) -> bool:
        return self.rows * self.width == 0

    def position(self, row: int) -> int:
        return self.offset + 8 * self.width * row

    def read(self, rows: range) -> Floats:
        block = np.empty((len(rows), self.width))
        with self.path.open("rb") as file:
            file.seek(self.position(rows.start))
            if file.readinto(block.data) != block.nbytes:
                raise DamagedError("it is cut short")
        return block

    def write(self, first: int, block: Floats) -> None:
        with self.path.open("r+b") as file:
            file.seek(self.position(first))
            file.write(block.data)


def blocks(rows: range, width: int) -> Iterator[range]:
    """`rows` in pieces of about BLOCK_BYTES."""
    step = max(1, BLOCK_BYTES // (8 * max(width, 1)))
    return (rows[start : start + step] for start in range(0, len(rows), step))


def partial_checksum(walkers: Floats, first: int) -> int:
    """What the rows from `first` on add to the checksum, modulo 2**64.

    Each word is scrambled together with its index in the whole table, by the one-to-one mixing
    function of SplitMix64. So a change to any one word shows, as does a misplaced row, and the
    sum is the same however the rows are divided.
    """
    total = 0
    width = walkers.shape[1]
    for rows in blocks(range(len(walkers)), width):
        words = walkers[rows.start : rows.stop].reshape(-1).view(np.uint64)
        start = (first + rows.start) * width + 1
        mixed = np.arange(start, start + words.size, dtype=np.uint64)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed += words
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            mixed ^= mixed >> np.uint64(shift)
            mixed *= np.uint64(factor)
        total += int(mixed.sum())
    return total % 2**64


def create(path: Path, tree: Tree, shape: tuple[int, int], checksum: int) -> Table:
    """Write all but the walkers, and reserve their space, so that a full disk shows here."""
    with new_hdf5(path) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        write_tree(file.create_group("tree"), tree)
        _allocate_walkers(file, shape).attrs["checksum"] = np.uint64(checksum)
        table = _table(path, file)
    with path.open("r+b") as raw:
        _reserve(raw.fileno())
    return table


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """An HDF5 file to fill. A full disk raises OSError, where h5py alone crashes the process."""
    with _DeferredErrorFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", libver=_LIBRARY_FORMAT) as file:
                yield file
        finally:
            if raw.failure is not None:
                raise raw.failure


@contextmanager
def stored_hdf5(path: Path) -> Iterator[h5py.File]:
    """An HDF5 file to read."""
    with path.open("rb") as raw:
        try:
            file = h5py.File(raw, "r")
        except OSError as error:
            # They hold HDF5's handle to `raw`, which crashes the process if it outlives Python.
            traceback.clear_frames(error.__traceback__)
            raise
        with file:
            yield file


def read_header(path: Path) -> tuple[Tree, Table]:
    """The verified tree, and the place of the walkers. RunError if the format is a later one."""
    try:
        with stored_hdf5(path) as file:
            version = int(file.attrs["format_version"])
            if version <= FORMAT_VERSION:
                tree = read_tree(file["tree"])
                if version == 1:
                    tree = from_format_1(tree)
                return tree, _table(path, file)
    except (DamagedError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # h5py maps a broken file to many kinds of exception
        raise DamagedError(f"HDF5 cannot read it: {error}") from error
    raise RunError(
        f"{path} has checkpoint format {version}, and this pyqmc_mpi reads formats up to "
        f"{FORMAT_VERSION}. Use the newer pyqmc_mpi that wrote it."
    )


def _allocate_walkers(file: h5py.File, shape: tuple[int, int]) -> h5py.Dataset:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    space = h5py.h5s.create_simple(shape)
    return h5py.Dataset(
        h5py.h5d.create(file.id, WALKERS.encode(), h5py.h5t.NATIVE_DOUBLE, space, properties)
    )


def _table(path: Path, file: h5py.File) -> Table:
    walkers = file[WALKERS]
    rows, width = walkers.shape
    offset = walkers.id.get_offset() if walkers.size else 0
    if offset is None:
        raise DamagedError("its walkers have been compressed or chunked by another tool")
    return Table(path, rows, width, offset, int(walkers.attrs["checksum"]))


def _reserve(descriptor: int) -> None:
    if not hasattr(os, "posix_fallocate"):
        return
    try:
        os.posix_fallocate(descriptor, 0, os.fstat(descriptor).st_size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


class _DeferredErrorFile(io.FileIO):
    """A file that stores a write error in `failure` instead of raising it.

    If HDF5 saw the error, it could neither close the file nor exit cleanly.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0
