"""The two checkpoints of an output folder: saving, rotating and falling back."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.atomic import sync
from pyqmc_mpi.storage.checkpoint import layout, mpi_io, transfer
from pyqmc_mpi.storage.checkpoint.transfer import FileError
from pyqmc_mpi.storage.checkpoint.tree import DamagedError, Tree
from pyqmc_mpi.system import Floats

CURRENT_NAME = "checkpoint.h5"
PREVIOUS_NAME = "checkpoint.previous.h5"
_PARTIAL_NAME = ".checkpoint.{}.partial"

T = TypeVar("T")


@dataclass(frozen=True)
class Loaded:
    """A checkpoint: `walkers` is this rank's `world.share`, and `notes` are for the log."""

    tree: Tree
    walkers: Floats
    notes: tuple[str, ...]


def save_checkpoint(
    world: World, folder: Path, tree: Tree, walkers: Floats, obstacle: str = ""
) -> str:
    """Store rank 0's `tree` and every rank's `walkers` (count, width), in rank order. Collective.

    The walkers are streamed if there is an `obstacle` to MPI-IO, or if one turns up. That is
    returned. On RunError, raised by all ranks, the earlier checkpoints are still there.
    """
    current = folder / CURRENT_NAME
    with _partial_file(world, folder) as partial:
        obstacle = _write(world, partial, tree, np.ascontiguousarray(walkers, float), obstacle)
        keep = _is_intact(world, current)
        _on_root(world, lambda: _rotate(partial, current, keep))
    return obstacle


def try_mpi_io(world: World, folder: Path) -> str:
    """Write and remove a small checkpoint. Gives the obstacle to MPI-IO, if any. Collective."""
    with _partial_file(world, folder) as partial:
        return _write(world, partial, {}, np.full((1, 1), float(world.rank)), "")


@contextmanager
def _partial_file(world: World, folder: Path) -> Iterator[Path]:
    """A path for a checkpoint in the making, at which nothing is left afterwards."""
    # A new name each time: Open MPI keeps a node-wide semaphore under the name of an open file,
    # and a job killed while writing leaves it behind.
    partial = folder / world.on_root(lambda: _PARTIAL_NAME.format(secrets.token_hex(4)))
    try:
        _on_root(world, lambda: _remove_partials(folder))
        yield partial
    except FileError as error:
        raise RunError(
            f"Cannot write the checkpoint {folder / CURRENT_NAME}: {error}. Earlier checkpoints "
            "are untouched; once the folder can be written, the same command resumes from the "
            "last one."
        ) from error
    finally:
        if world.is_root:
            with suppress(OSError):
                partial.unlink()


def load_checkpoint(world: World, folder: Path) -> Loaded | None:
    """The newest intact checkpoint; None if the folder never had one. Collective."""
    paths = folder / CURRENT_NAME, folder / PREVIOUS_NAME
    if not world.on_root(lambda: any(path.exists() for path in paths)):
        return None
    faults: list[str] = []
    for path in paths:
        try:
            tree, walkers = _read(world, path)
        except FileError as error:
            faults.append(f"{path.name} is unusable ({error})")
        else:
            return Loaded(tree, walkers, _fallback_notes(faults, path.name))
    raise _nothing_usable(folder, faults)


def peek_checkpoint(folder: Path) -> Tree | None:
    """The newest intact tree, without MPI and without disturbing a running job."""
    return peek_with_notes(folder)[0]


def peek_with_notes(folder: Path) -> tuple[Tree | None, tuple[str, ...]]:
    """Also says if a newer one was damaged."""
    faults: list[str] = []
    for name in CURRENT_NAME, PREVIOUS_NAME:
        try:
            return layout.read_header(folder / name)[0], _fallback_notes(faults, name)
        except FileNotFoundError:
            continue  # also for an instant while a job rotates its files
        except (OSError, DamagedError) as error:
            faults.append(f"{name} is unusable ({transfer.describe(error)})")
    if faults:
        raise _nothing_usable(folder, faults)
    return None, ()


def _fallback_notes(faults: list[str], name: str) -> tuple[str, ...]:
    return tuple(f"{fault}; falling back to {name}." for fault in faults)


def _remove_partials(folder: Path) -> None:
    for path in folder.glob(_PARTIAL_NAME.format("*")):
        path.unlink(missing_ok=True)


def _write(world: World, path: Path, tree: Tree, walkers: Floats, obstacle: str) -> str:
    ranges = transfer.row_ranges(world, len(walkers))
    part = layout.partial_checksum(walkers, ranges[world.rank].start)
    checksum = transfer.total_checksum(world, part)
    shape = ranges[-1].stop, walkers.shape[1]

    def create() -> layout.Table:
        return _on_root(world, lambda: layout.create(path, tree, shape, checksum))

    table = create()
    obstacle = obstacle or mpi_io.obstacle(world, path, writing=True)
    if not obstacle:
        try:
            transfer.write_walkers(world, table, walkers, ranges, parallel=True)
            return ""
        except FileError as error:
            obstacle = f"MPI-IO failed ({error})"
            table = create()  # HDF5 may have left it half closed
    transfer.write_walkers(world, table, walkers, ranges, parallel=False)
    return obstacle


def _read(world: World, path: Path) -> tuple[Tree, Floats]:
    tree, table = _on_root(world, lambda: layout.read_header(path))
    parallel = not mpi_io.obstacle(world, path, writing=False)
    return tree, transfer.read_walkers(world, table, parallel)


def _is_intact(world: World, path: Path) -> bool:
    try:
        table = _on_root(world, lambda: layout.read_header(path)[1])
        parallel = not mpi_io.obstacle(world, path, writing=False)
        transfer.verify_walkers(world, table, parallel)
    except FileError:
        return False
    return True


def _rotate(partial: Path, current: Path, keep_current: bool) -> None:
    if keep_current:
        current.replace(current.with_name(PREVIOUS_NAME))
    partial.replace(current)
    sync(current.parent)


def _on_root(world: World, work: Callable[[], T]) -> T:
    """`world.on_root`, with trouble from the file raised as FileError on all ranks."""

    def explained() -> T:
        try:
            return work()
        except (OSError, DamagedError) as error:
            raise FileError(transfer.describe(error)) from error

    return world.on_root(explained)


def _nothing_usable(folder: Path, faults: list[str]) -> RunError:
    return RunError(
        f"No checkpoint in {folder} can be used: {'; '.join(faults)}. Restore one from a backup, "
        "or start again with --fresh."
    )
