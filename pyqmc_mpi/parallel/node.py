"""The cores and the memory that a job has on one node."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Node:
    """The number of a job's `ranks` on one node, and the `cores` that any of them may run on."""

    ranks: int
    cores: frozenset[int]


@contextmanager
def borrowed_cores(node: Node) -> Iterator[int]:
    """Let this process run on all the cores of `node`, whose other ranks must be asleep.

    Yields the number of threads to start. That is one for each rank, since a launcher that binds
    no ranks offers every core of a machine that may be shared.
    """
    own = os.sched_getaffinity(0)
    try:
        with suppress(OSError):
            os.sched_setaffinity(0, node.cores)
        # A cgroup around each rank may have granted fewer cores than were asked for.
        yield min(node.ranks, len(os.sched_getaffinity(0)))
    finally:
        with suppress(OSError):
            os.sched_setaffinity(0, own)


def memory_limit() -> float:
    """The bytes that this job may use on this node: all that it has, or the limit of a cgroup."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [float(physical)]
    for file in _limit_files():
        with suppress(OSError, ValueError):  # the latter for "max", which is no limit
            limits.append(int(file.read_text()))
    return min(limits)


def process_memory_limit() -> float:
    """The bytes that this one process may still take, also under `ulimit -v` and `ulimit -d`."""
    limits = [memory_limit()]
    for kind, taken in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(max(limit - _own_bytes(taken), 0.0))
    return min(limits)


def peak_memory() -> float:
    """The most bytes that this process has held. `getrusage` would count its launcher's too."""
    return _own_bytes("VmHWM")


def _own_bytes(name: str) -> float:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024.0 * int(status.get(name, "0").split()[0])


def _limit_files() -> Iterator[Path]:
    """Those of this process's cgroup and of its ancestors, in version 1 or 2 of the interface."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:
                    yield _CGROUPS / folder / "memory.max"
                elif "memory" in controllers.split(","):
                    yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"
