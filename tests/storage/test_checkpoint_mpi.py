"""Checkpoints under a real mpirun. The assertions on the ranks are in scenarios.py."""

import random
import subprocess
import time

import h5py
import pytest

from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from support.launch import mpirun, run_mpi, start_mpi
from support.scenarios import LAYOUTS, load_step, rows


def succeeds(ranks, command, env):
    done = run_mpi(ranks, command, env=env, timeout=60)
    assert done.returncode == 0, done.stderr


def test_either_writer_gives_a_file_for_either_reader_on_other_ranks(scenario, writer, tmp_path):
    succeeds(3, scenario("save_layouts", tmp_path, *writer.values()), writer)
    for name, counts in LAYOUTS.items():
        with h5py.File(tmp_path / name / "checkpoint.h5") as file:
            assert file["walkers"][...].tobytes() == rows(range(sum(counts))).tobytes()
        assert load_step(World(), tmp_path / name) == 0
    for reader in ["streamed", "parallel"] if h5py.get_config().mpi else ["streamed"]:
        succeeds(4, scenario("load_layouts", tmp_path, reader), {"PYQMC_MPI_WRITER": reader})


def test_no_rank_holds_another_ranks_walkers(scenario, writer, tmp_path):
    succeeds(2, scenario("bounded_memory", tmp_path), writer)


def test_all_ranks_fall_back_together(scenario, writer, tmp_path):
    succeeds(3, scenario("damaged_walker", tmp_path), writer)


def test_a_file_size_limit_loses_nothing(scenario, writer, tmp_path):
    succeeds(2, scenario("fail_to_write", tmp_path, 0), writer)


@pytest.mark.parametrize("writer", ["parallel"], indirect=True)
@pytest.mark.parametrize("mpi_io", [{"OMPI_MCA_fcoll": "individual"}, {"OMPI_MCA_io": "^ompio"}])
def test_a_write_that_fails_on_one_rank_never_hangs(scenario, writer, tmp_path, mpi_io):
    # After Open MPI's own MPI-IO, streaming takes over. With ROMIO, HDF5 deadlocks: the job ends.
    done = run_mpi(3, scenario("fail_on_rank_1", tmp_path), env=writer | mpi_io, timeout=60)
    if done.returncode != 0:
        assert (done.returncode, done.stderr.count("MPI-IO failed")) == (1, 1), done.stderr
    assert load_step(World(), tmp_path) == (2 if done.returncode else 3)


def test_a_full_disk_loses_nothing(scenario, writer, tmp_path):
    # In a mount namespace of its own, the small disk goes away with the job.
    mount = 'mount -t tmpfs -o size=1m small "$0" && exec "$@"'
    on_small_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, tmp_path]
    if subprocess.run(["env", *on_small_disk, "true"], capture_output=True, check=False).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    command = [*on_small_disk, mpirun(), "-n", "2", *scenario("fail_to_write", tmp_path)]
    succeeds(None, command, writer)


def test_a_job_killed_while_it_writes_loses_nothing(scenario, writer, tmp_path):
    delays = random.Random(1)
    for ranks in 2, 3, 2:
        with start_mpi(ranks, scenario("save_for_ever", tmp_path), env=writer) as job:
            job.wait_for_output("saved")
            deadline = time.monotonic() + delays.uniform(0.1, 0.3)
            while time.monotonic() < deadline:
                assert peek_checkpoint(tmp_path)["total"] == 20_000
            job.kill()
            reported = int(job.stdout.split()[-1])
        assert load_step(World(), tmp_path) >= reported
    assert len(list(tmp_path.glob(".checkpoint.*.partial"))) <= 1
