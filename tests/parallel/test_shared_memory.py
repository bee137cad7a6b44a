"""Memory that a node's ranks share, on two pretended nodes whose folders may be full."""

import json

import pytest

from support.launch import python, run_mpi

# The first rank of the second node finds no room in so many folders.
SCRIPT = """
import errno, json, os, sys
from pathlib import Path
import numpy as np
from pyqmc_mpi.errors import RunError
from pyqmc_mpi.parallel import shared_memory
from pyqmc_mpi.parallel.world import World

class TwoNodes(World):
    def neighbours(self):
        return self.split(self.rank % 2)

def reserve(descriptor, start, size, real=os.posix_fallocate):
    tried.append(str(Path(os.readlink(f"/proc/self/fd/{descriptor}")).parent.name))
    if world.rank == 1 and len(tried) <= full:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    real(descriptor, start, size)

def fill(out):
    assert world.is_root
    out[:] = np.arange(len(out)) % 251

world = TwoNodes()
folder = Path(sys.argv[1])
os.posix_fallocate = reserve
shared_memory._IN_MEMORY = folder / "shm"
shared_memory._BYTES_AT_A_TIME = 4000
for full in range(4):
    tried = []
    try:
        memory = shared_memory.shared_bytes(world, 10001, fill, folder / "output")
        is_filled = bool((memory == np.arange(10001) % 251).all())
        world.comm.Barrier()
        if world.rank < 2:
            memory[0] = 7 + world.rank
        world.comm.Barrier()
        found = is_filled and int(memory[0])
    except RunError as error:
        found = str(error)
    if everything := world.comm.gather([found, tried]):
        print(json.dumps(list(zip(*everything))))
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """By the number of full folders: what each rank found, and the folders that it tried."""
    folder = tmp_path_factory.mktemp("shared")
    for name in ("shm", "temporary", "output"):
        (folder / name).mkdir()
    command = python("-m", "mpi4py", "-c", SCRIPT, folder)
    done = run_mpi(4, command, env={"TMPDIR": str(folder / "temporary")})
    assert done.returncode == 0, done.stderr
    assert not list(folder.glob("*/.pyqmc_mpi.*"))
    return list(map(json.loads, done.stdout.splitlines()))


@pytest.mark.parametrize("full", range(3))
def test_each_node_has_one_copy_in_the_first_folder_with_room(outcomes, full):
    found, tried = outcomes[full]
    assert found == [7, 8, 7, 8]
    assert tried == [["shm"], ["shm", "temporary", "output"][: full + 1], [], []]


def test_with_no_room_anywhere_all_ranks_say_so(outcomes):
    (message,) = set(outcomes[3][0])
    assert "output (No space left on device)" in message and "Set TMPDIR" in message
