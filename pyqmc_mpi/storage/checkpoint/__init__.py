"""Checkpoints: a tree of run state and the walkers of all ranks, in one HDF5 file.

Importing this package does not start MPI.
"""

from pyqmc_mpi.storage.checkpoint.layout import FORMAT_VERSION, new_hdf5, stored_hdf5
from pyqmc_mpi.storage.checkpoint.mpi_io import writer_note
from pyqmc_mpi.storage.checkpoint.store import (
    CURRENT_NAME,
    PREVIOUS_NAME,
    Loaded,
    load_checkpoint,
    peek_checkpoint,
    peek_with_notes,
    save_checkpoint,
    try_mpi_io,
)
from pyqmc_mpi.storage.checkpoint.tree import Tree, checksum, read_tree, write_tree

__all__ = [
    "CURRENT_NAME",
    "FORMAT_VERSION",
    "PREVIOUS_NAME",
    "Loaded",
    "Tree",
    "checksum",
    "load_checkpoint",
    "new_hdf5",
    "peek_checkpoint",
    "peek_with_notes",
    "read_tree",
    "save_checkpoint",
    "stored_hdf5",
    "try_mpi_io",
    "write_tree",
    "writer_note",
]
