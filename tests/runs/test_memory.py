"""Long runs and large populations."""

import json

import h5py

from support.harness import exits_with, write_input
from support.inputs import HE, dmc, run_of
from support.launch import python
from validation.cluster import million_walkers

WATCHED = """
import json, pathlib, resource, sys
import pyqmc_mpi
from pyqmc_mpi.dmc.driver import Dmc
advance, resident = Dmc.advance, {}
def watched(self, steps):
    if self.record.step in (10_000, 110_000):
        pages = int(pathlib.Path("/proc/self/statm").read_text().split()[1])
        stored = self.record.series._rows.nbytes + self.record.series._totals.nbytes
        resident[self.record.step] = pages * resource.getpagesize() - stored
    return advance(self, steps)
Dmc.advance = watched
pyqmc_mpi.run(sys.argv[1], sys.argv[2])
pathlib.Path(sys.argv[2], f"resident.{pyqmc_mpi.parallel.world.World().rank}").write_text(
    json.dumps(resident[110_000] - resident[10_000])
)
"""


def test_resident_memory_is_flat_over_1e5_steps(tmp_path):
    stage = dmc(walkers=16, timestep=0.01, branch_interval=10, steps=110_000)
    path = write_input(tmp_path / "run.yaml", run_of(HE, stage, observables={"moments": True}))
    exits_with(0, 2, python("-c", WATCHED, path, tmp_path / "out"))
    for rank in 0, 1:
        growth = json.loads((tmp_path / f"out/resident.{rank}").read_text())
        assert growth < 10e6  # beside the series; the allocator keeps some of its old copies


def test_no_rank_holds_a_large_checkpoint(require):
    require(h5py.get_config().mpi, "h5py with the mpio driver")
    for row in million_walkers(100_000, ranks=4):
        assert row.passed, row
