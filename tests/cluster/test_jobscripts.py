"""The job scripts, under shellcheck and under a real SLURM."""

import ipaddress
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cluster.private_slurm import listening_addresses
from launch import ROOT, mpirun, python, run_mpi
from pyqmc_mpi.io.checkpoint import peek_checkpoint

SCRIPTS = ROOT / "jobscripts"
STAND_IN = Path(__file__).with_name("stand_in.py")


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory) -> str:
    path = tmp_path_factory.mktemp("reference") / "run.yaml"
    path.write_text('{"steps": 20}')
    assert run_mpi(None, python(STAND_IN, path)).returncode == 0
    return (path.with_suffix(".out") / "results.json").read_text()


@pytest.fixture
def submit(slurm, tmp_path):
    """`submit(script, *arguments, options=...)`, with the stand-in for `python -m pyqmc_mpi`."""
    shim = tmp_path / "python"
    shim.write_text(f'#!/bin/sh\nshift 2\nexec "{sys.executable}" "{STAND_IN}" "$@"\n')
    shim.chmod(0o755)
    version = run_mpi(None, [mpirun(), "--version"]).stdout
    variables = {"PYQMC_PYTHON": str(shim)}
    if "HYDRA" in version:
        variables["SLURM_MPI_TYPE"] = "pmi2"
    (tmp_path / "held.yaml").write_text('{"steps": 20, "hold": 5}')

    def start(script, *arguments, options=("--ntasks=2",), **extra):
        words = *options, SCRIPTS / script, *arguments
        return slurm.submit(*words, cwd=tmp_path, **variables, **extra)

    return start


def test_shell_scripts_pass_shellcheck(require):
    require(shutil.which("shellcheck"), "shellcheck")
    scripts = [*SCRIPTS.glob("*.sbatch"), *ROOT.glob("scripts/*.sh"), ROOT / ".ci/run"]
    done = subprocess.run(
        ["shellcheck", "-x", *scripts], cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout


def test_the_daemons_listen_on_loopback_only(slurm):
    for port in slurm.ports:
        (address,) = listening_addresses(port)
        assert ipaddress.ip_address(address).is_loopback


def test_a_signalled_job_requeues_and_ends_with_the_same_bits(
    slurm, submit, tmp_path, uninterrupted
):
    job = submit("requeue.sbatch", "held.yaml")
    slurm.wait_for_log(job, "started at step 0 on 2 ranks")
    slurm.run("scancel", "--signal=USR1", job)
    fields = slurm.wait(job)
    assert (fields["JobState"], fields["Restarts"]) == ("COMPLETED", "1"), slurm.log(job)
    assert "stopped by SIGUSR1" in slurm.log(job)
    assert "started at step 5" in slurm.log(job)
    assert (tmp_path / "held.out/results.json").read_text() == uninterrupted


def test_a_cancelled_job_writes_a_checkpoint_and_stays_cancelled(slurm, submit, tmp_path):
    job = submit("requeue.sbatch", "held.yaml")
    slurm.wait_for_log(job, "started")
    slurm.run("scancel", job)
    fields = slurm.wait(job)
    assert (fields["JobState"], fields["Restarts"]) == ("CANCELLED", "0")
    assert "stopped by SIGTERM" in slurm.log(job)
    assert peek_checkpoint(tmp_path / "held.out") == {"step": 5}


def test_requeueing_has_a_limit(slurm, submit):
    job = submit("requeue.sbatch", "held.yaml", "--walltime=0.1", PYQMC_MAX_RESTARTS="0")
    fields = slurm.wait(job)
    assert (fields["ExitCode"], fields["Restarts"]) == ("75:0", "0"), slurm.log(job)


def test_a_run_stopped_on_one_node_ends_under_the_multinode_script(
    slurm, submit, tmp_path, uninterrupted
):
    job = submit("single.sbatch", "held.yaml", "--walltime=0.1")
    assert slurm.wait(job)["ExitCode"] == "75:0", slurm.log(job)
    job = submit("multinode.sbatch", "held.yaml", options=["--nodes=1", "--ntasks-per-node=3"])
    assert slurm.wait(job)["JobState"] == "COMPLETED", slurm.log(job)
    assert "on 3 ranks" in slurm.log(job)
    assert (tmp_path / "held.out/results.json").read_text() == uninterrupted


def test_an_array_runs_each_geometry_in_its_own_folder(slurm, submit, tmp_path):
    (tmp_path / "scan.yaml").write_text('{"steps": 3, "xyz": GEOMETRY}')
    options = "--ntasks=1", "--array=0-1"
    job = submit("array.sbatch", "scan.yaml", "r1.2.xyz", "r 1.4.xyz", options=options)
    for task, name in enumerate(["r1.2", "r 1.4"]):
        assert slurm.wait(f"{job}_{task}")["JobState"] == "COMPLETED"
        written = json.loads((tmp_path / f"scan.{name}.yaml").read_text())
        assert written["xyz"] == str(tmp_path / f"{name}.xyz")
        assert (tmp_path / f"scan.{name}.out/results.json").exists()


def test_plain_python_in_an_allocation_is_one_rank(slurm, tmp_path):
    (tmp_path / "run.yaml").write_text('{"steps": 3}')
    job = slurm.submit("--ntasks=4", f"--wrap={sys.executable} {STAND_IN} run.yaml", cwd=tmp_path)
    assert slurm.wait(job)["JobState"] == "COMPLETED", slurm.log(job)
    assert "on 1 ranks" in slurm.log(job)
