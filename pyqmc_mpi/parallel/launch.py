"""Starting and ending the processes of a job. Imports neither NumPy nor MPI until asked to."""

from __future__ import annotations

import os
import sys
import time
from typing import TYPE_CHECKING, NoReturn

from pyqmc_mpi.errors import EXIT_FAILED, InputError, RunError

if TYPE_CHECKING:
    from pyqmc_mpi.parallel.world import World

_LIBRARY_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Innermost launcher first: `mpirun -n 1` may itself run inside a larger SLURM step. SLURM_NTASKS
# is no evidence, because it describes the allocation and a batch script inherits it.
_LAUNCHER_SIZES = (
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_FAILURE_TAG = 32767  # the largest tag that every MPI must support
_FAILURE_WAIT_SECONDS = 0.3
_ABORT_TIMEOUT_SECONDS = 10.0


def limit_threads() -> None:
    """One BLAS and OpenMP thread per rank, unless the user chose. Call before importing NumPy."""
    if os.environ.get("OMP_NUM_THREADS"):
        return  # the libraries follow it unless their own variable is set
    for name in ("OMP_NUM_THREADS", *_LIBRARY_THREADS):
        os.environ[name] = os.environ.get(name) or "1"


def require_mpi() -> None:
    """Load and start MPI, or raise RunError saying how to get one."""
    try:
        import mpi4py

        # Only one thread calls MPI. Asking for more can cost Open MPI its fastest transport.
        mpi4py.rc(thread_level="funneled")
        from mpi4py import MPI  # noqa: F401
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise RunError(
            f"No MPI library could be loaded ({cause}). Load your cluster's MPI module, install "
            "Open MPI or MPICH, or get one without root rights:\n"
            f"    {sys.executable} -m pip install mpich"
        ) from error


def check_launcher(size: int) -> None:
    """Refuse a launch of several processes that MPI has not connected. `size` is MPI's count."""
    name = next((name for name in _LAUNCHER_SIZES if os.environ.get(name, "").isdigit()), None)
    if size > 1 or name is None or int(os.environ[name]) <= 1:
        return
    if name.startswith("SLURM"):
        if "SLURM_PTY_PORT" in os.environ:
            return  # typed into the one shell of `srun --pty`
        fix = "Give srun the --mpi option that suits this MPI (see srun --mpi=list), or use mpirun."
    else:
        fix = (
            "The launcher belongs to another MPI than the one that mpi4py loads: compare "
            f"`mpirun --version` with `{sys.executable} -m mpi4py --mpi-lib-version`."
        )
    raise InputError(
        f"The launcher started {os.environ[name]} processes ({name}), but MPI sees only one, so "
        f"each would run the whole job. {fix}"
    )


def abort(world: World, message: str) -> NoReturn:
    """End every rank with exit code 1 and one message. Any subset of the ranks may call this."""
    if world.size == 1:
        _print_error(message)
        raise SystemExit(EXIT_FAILED)
    try:
        if not _is_reporting_rank(world):
            time.sleep(_ABORT_TIMEOUT_SECONDS)  # the reporting rank aborts the job before this ends
        _print_error(f"Rank {world.rank} of {world.size} failed: {message}")
        time.sleep(0.1)  # a launcher may drop the output that it has not yet forwarded
    finally:
        world.comm.Abort(EXIT_FAILED)


def _print_error(message: str) -> None:
    sys.stdout.flush()
    sys.stderr.write(message.rstrip("\n") + "\n")
    sys.stderr.flush()


def _is_reporting_rank(world: World) -> bool:
    """Whether this rank prints the error: the first to fail does, or the lowest of several.

    Ranks that have not failed may be anywhere in the program, so this cannot be a collective. A
    failed rank sends every other rank an empty message, which only failed ranks look for.
    """
    if _other_failed_ranks(world, 0.02):
        return False
    for rank in range(world.size):
        if rank != world.rank:
            world.comm.Isend(b"", rank, _FAILURE_TAG).Free()
    return all(rank > world.rank for rank in _other_failed_ranks(world, _FAILURE_WAIT_SECONDS))


def _other_failed_ranks(world: World, seconds: float) -> set[int]:
    """The ranks whose failure messages arrive within `seconds`."""
    from mpi4py import MPI

    ranks = set()
    status = MPI.Status()
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(0.002)
        while world.comm.Iprobe(MPI.ANY_SOURCE, _FAILURE_TAG, status):
            world.comm.Recv(bytearray(), status.source, _FAILURE_TAG)
            ranks.add(status.source)
    return ranks
