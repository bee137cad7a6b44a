"""The cache of kernels in every state: the processes of a node never compile one after another."""

import stat

import pytest

from support.harness import exits_with, with_own_mounts
from support.launch import mpirun, python

RANKS = 4
# Each compilation leaves a file. Any but the first waits for all the others, and so would wait for
# ever if they took turns.
RANK = f"""
import os, pathlib, sys, time
from mpi4py import MPI
from pyqmc_mpi.simd.cache import cached
marks = pathlib.Path(sys.argv[1])
def compile_it():
    is_first = not any(marks.iterdir())
    (marks / str(os.getpid())).touch()
    time.sleep(1)
    while not is_first and len(list(marks.iterdir())) < {RANKS}:
        time.sleep(0.01)
    return b"code" * 10_000
os.umask(0o022)
MPI.COMM_WORLD.Barrier()
assert cached("kernel.o", compile_it) == b"code" * 10_000
"""
FULL = 'mount -t tmpfs -o size=4k none "$0"'
READ_ONLY = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0"'


@pytest.fixture
def compilations(tmp_path):
    """Starts the ranks, with `mounts` on the folder `place`, and counts their compilations."""
    for name in "site", "home", "node":
        (tmp_path / name).mkdir()
    variables = {
        "PYQMC_MPI_CACHE": str(tmp_path / "site"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "node"),
    }

    def count(**mounts):
        marks = tmp_path / f"marks{len(list(tmp_path.iterdir()))}"
        marks.mkdir()
        command = [mpirun(), "-n", str(RANKS), *python("-m", "mpi4py", "-c", RANK, marks)]
        for place, script in mounts.items():
            command = with_own_mounts(f'{script} && exec "$@"', tmp_path / place, *command)
        exits_with(0, None, command, timeout=60, env=variables)
        return len(list(marks.iterdir()))

    return count


def test_one_rank_compiles_and_all_may_read_its_entry_without_a_lock(compilations, tmp_path):
    assert [compilations(), compilations()] == [1, 0]
    (entry,) = (tmp_path / "site").iterdir()
    assert stat.S_IMODE(entry.stat().st_mode) == 0o644


def test_a_read_only_cache_is_read(compilations):
    compilations()
    assert compilations(site=READ_ONLY) == 0


def test_what_a_read_only_cache_lacks_goes_to_the_users_own(compilations, tmp_path):
    assert compilations(site=READ_ONLY) == 1
    assert (tmp_path / "home/pyqmc_mpi/kernel.o").exists()


def test_over_quota_a_node_compiles_once(compilations):
    assert [compilations(site=FULL), compilations(site=FULL)] == [1, 0]


def test_with_no_room_anywhere_the_ranks_compile_side_by_side(compilations):
    assert compilations(site=FULL, node=FULL) == RANKS


def test_a_damaged_entry_is_replaced(compilations, tmp_path):
    compilations()
    entry = tmp_path / "site/kernel.o"
    entry.write_bytes(entry.read_bytes()[:-1])
    assert [compilations(), compilations()] == [1, 0]
