"""Threads, foreign launchers, and failures on some of the ranks."""

import os
from pathlib import Path

import pytest

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.parallel.launch import check_launcher, limit_threads
from support.launch import python, run_mpi, start_mpi


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({}, ("1", "1")),
        ({"OMP_NUM_THREADS": "4"}, ("4", None)),
        ({"OPENBLAS_NUM_THREADS": "3"}, ("1", "3")),
    ],
)
def test_one_thread_unless_the_user_chose(monkeypatch, chosen, expected):
    monkeypatch.setattr(os, "environ", dict(chosen))
    limit_threads()
    assert (os.environ["OMP_NUM_THREADS"], os.environ.get("OPENBLAS_NUM_THREADS")) == expected


@pytest.mark.parametrize("name", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_of_another_mpi_is_refused(monkeypatch, name):
    monkeypatch.setattr(os, "environ", {name: "4"})
    check_launcher(4)
    with pytest.raises(InputError, match=f"started 4 processes \\({name}\\)"):
        check_launcher(1)


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"},
        {"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "1"},
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "4000"},
    ],
    ids=["batch script", "mpirun -n 1 in a step", "interactive shell"],
)
def test_one_rank_in_a_larger_allocation_is_accepted(monkeypatch, variables):
    monkeypatch.setattr(os, "environ", variables)
    check_launcher(1)


def test_a_machine_without_mpi_is_told_how_to_get_one():
    code = (
        "import sys; from pyqmc_mpi.parallel.launch import require_mpi;"
        "print({'numpy', 'mpi4py'} & set(sys.modules)); require_mpi()"
    )
    done = run_mpi(None, python("-c", code), env={"MPI4PY_LIBMPI": "/absent/libmpi.so"})
    if done.returncode == 0:
        pytest.skip("this mpi4py was compiled against one MPI, which cannot be hidden from it")
    assert done.stdout == "set()\n"
    assert "pip install mpich" in done.stderr


def test_mpi_is_started_for_one_calling_thread():
    code = (
        "from pyqmc_mpi.parallel.launch import require_mpi; require_mpi();"
        "from mpi4py import MPI; assert MPI.Query_thread() == MPI.THREAD_FUNNELED"
    )
    done = run_mpi(2, python("-c", code))
    assert done.returncode == 0, done.stderr


def test_rank_0_borrows_the_cores_of_ranks_that_sleep(scenario):
    spinning = {"OMPI_MCA_mpi_yield_when_idle": "0"}
    done = run_mpi(2, scenario("lend_cores"), timeout=60, env=spinning)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("failing", ["2", "0,1,2,3", "1,3", "3,0+"])
def test_a_failure_on_any_ranks_ends_all_with_one_message(scenario, failing):
    done = run_mpi(4, scenario("fail_on", failing), timeout=60)
    assert (done.returncode, done.stderr.count("the kernel broke")) == (1, 1), done.stderr


def test_a_job_that_times_out_leaves_no_rank_behind():
    code = "import os, time; os.write(1, b'%d;' % os.getpid()); time.sleep(60)"
    with start_mpi(2, python("-c", code)) as job:
        job.wait_for(lambda: job.stdout.count(";") == 2)
        job._deadline = 0.0
        with pytest.raises(TimeoutError):
            job.wait()
        for pid in job.stdout.split(";")[:2]:
            assert not Path(f"/proc/{pid}/exe").exists()
