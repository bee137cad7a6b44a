"""Memory that the ranks of a node share, as a mapped file with no name.

MPI's own windows lie in /dev/shm, and where that is too small, the first write past its end kills
the process. Here the space is reserved first, and another folder can take its place.
"""

import mmap
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.parallel.world import World

T = TypeVar("T")
Bytes = NDArray[np.uint8]

_IN_MEMORY = Path("/dev/shm")
_BYTES_AT_A_TIME = 2**26  # MPI counts in 32 bits


def shared_bytes(world: World, size: int, fill: Callable[[Bytes], None], last: Path) -> Bytes:
    """The same on each node, aligned to a page. Rank 0 will `fill` them. Collective.

    They lie in the first that has room of /dev/shm, the temporary folder and the folder `last`.
    """
    with world.neighbours() as node:
        memory, failure = _mapped(node, size, [_IN_MEMORY, Path(tempfile.gettempdir()), last])
        is_first = node.is_root
    if failure := world.first_message(failure):
        raise RunError(
            f"The ranks of a node cannot share {size / 1e9:.3g} GB: {failure}. Set TMPDIR to a "
            "folder with that much room."
        )
    world.on_root(lambda: fill(memory))
    with world.split(is_first) as alike:
        for start in range(0, size if is_first else 0, _BYTES_AT_A_TIME):
            alike.comm.Bcast(memory[start : start + _BYTES_AT_A_TIME])
    world.comm.Barrier()
    return memory


def _mapped(node: World, size: int, folders: Sequence[Path]) -> tuple[Bytes, str]:
    """The memory, or else what is wrong with each of the `folders`."""
    failures = []
    for folder in folders:
        try:
            return _mapped_in(node, size, folder), ""
        except RunError as error:
            failures.append(f"{folder} ({error})")
    return np.zeros(0, dtype=np.uint8), f"it failed in {', '.join(failures)}"


def _mapped_in(node: World, size: int, folder: Path) -> Bytes:
    """The file loses its name before it takes any room, so a killed job leaves none taken."""
    with ExitStack() as stack:
        with ExitStack() as naming:

            def create() -> str:
                file = tempfile.NamedTemporaryFile(prefix=".pyqmc_mpi.", dir=folder)  # noqa: SIM115
                return naming.enter_context(file).name

            name = node.comm.bcast(_on_each(node, lambda: create() if node.is_root else ""))
            own = _on_each(node, lambda: stack.enter_context(Path(name).open("r+b"))).fileno()
        _on_each(node, lambda: os.posix_fallocate(own, 0, size) if node.is_root else None)
        return np.frombuffer(_on_each(node, lambda: mmap.mmap(own, size)), dtype=np.uint8)


def _on_each(node: World, work: Callable[[], T]) -> T:
    """Each rank's own result. An OSError on any is a RunError on all."""
    results = []
    failure = ""
    try:
        results.append(work())
    except OSError as error:
        failure = error.strerror or str(error)
    if failure := node.first_message(failure):
        raise RunError(failure)
    return results[0]
