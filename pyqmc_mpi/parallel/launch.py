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
_ELECTION_SECONDS = 0.3
_SPEAKER_TIMEOUT_SECONDS = 10.0


def limit_threads() -> None:
    """One BLAS and OpenMP thread per rank, unless the user chose. Call before importing NumPy."""
    if os.environ.get("OMP_NUM_THREADS"):
        return  # the libraries follow it unless their own variable is set
    for name in ("OMP_NUM_THREADS", *_LIBRARY_THREADS):
        os.environ[name] = os.environ.get(name) or "1"


def require_mpi() -> None:
    """Load and start MPI, or raise RunError saying how to get one."""
    try:
        from mpi4py import MPI  # noqa: F401
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise RunError(
            f"No MPI library could be loaded ({cause}). Load your cluster's MPI module, install "
            "Open MPI or MPICH, or get one without root rights:\n"
            f"    {sys.executable} -m pip install mpich"
        ) from error


def check_launcher(size: int) -> None:
    """Refuse a launch in which every process believes itself alone; `size` is what MPI says."""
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
        _say(message)
        raise SystemExit(EXIT_FAILED)
    try:
        if not _elected_to_speak(world):
            time.sleep(_SPEAKER_TIMEOUT_SECONDS)  # the speaker's abort ends this process first
        _say(f"Rank {world.rank} of {world.size} failed: {message}")
        time.sleep(0.1)  # a launcher may drop the output that it has not yet forwarded
    finally:
        world.comm.Abort(EXIT_FAILED)


def _say(message: str) -> None:
    sys.stdout.flush()
    sys.stderr.write(message.rstrip("\n") + "\n")
    sys.stderr.flush()


def _elected_to_speak(world: World) -> bool:
    """The first rank to fail speaks; of several at once, the lowest.

    Healthy ranks may be anywhere, so this cannot be a collective: a failed rank sends the others
    a claim that only failed ranks ever look for.
    """
    if _claimants(world, 0.02):
        return False
    for rank in range(world.size):
        if rank != world.rank:
            world.comm.Isend(b"", rank, _FAILURE_TAG).Free()
    return all(rank > world.rank for rank in _claimants(world, _ELECTION_SECONDS))


def _claimants(world: World, seconds: float) -> set[int]:
    """The ranks whose claims arrive within `seconds`."""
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
