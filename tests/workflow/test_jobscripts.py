"""The job scripts, under shellcheck, and with the real program under a real SLURM."""

import ipaddress
import shutil
import subprocess
import sys

import pytest

from pyqmc_mpi import load_results, run
from support.harness import TIMEOUT, differences, finish_soon, write_input
from support.inputs import LI2, long_run, run_of, vmc
from support.launch import ROOT, mpirun, run_mpi, wait_until
from support.private_slurm import listening_addresses

SCRIPTS = ROOT / "jobscripts"
STEPPING = "DMC, time step"


@pytest.fixture
def endless(tmp_path):
    return write_input(tmp_path / "run.yaml", long_run())


@pytest.fixture
def submit(slurm, tmp_path):
    """`submit(script, *arguments, options=...)` in the test's folder."""
    variables = {"PYQMC_PYTHON": sys.executable}
    if "HYDRA" in run_mpi(None, [mpirun(), "--version"]).stdout:
        variables["SLURM_MPI_TYPE"] = "pmi2"

    def start(script, *arguments, options=("--ntasks=2",), **extra):
        words = *options, SCRIPTS / script, *arguments
        return slurm.submit(*words, cwd=tmp_path, **variables, **extra)

    return start


def assert_same_as_one_go(path):
    run(path, path.with_suffix(".whole"))
    assert differences(path.with_suffix(".whole"), path.with_suffix(".out")) == []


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


def test_a_signalled_job_requeues_and_ends_with_the_same_bits(slurm, submit, endless):
    job = submit("requeue.sbatch", endless, "--fresh")
    slurm.wait_for_log(job, STEPPING, TIMEOUT)
    slurm.run("scancel", "--signal=USR1", job)
    wait_until(lambda: "Requeueing" in slurm.log(job), TIMEOUT, "the requeue")
    finish_soon(endless)  # SLURM holds the job back until `wait` releases it
    fields = slurm.wait(job)
    log = slurm.log(job)
    assert (fields["JobState"], fields["Restarts"]) == ("COMPLETED", "1"), log
    assert "Stopped by SIGUSR1" in log and "Resuming" in log and "on 2 ranks" in log
    assert_same_as_one_go(endless)


def test_a_cancelled_job_writes_a_checkpoint_and_stays_cancelled(slurm, submit, endless):
    job = submit("requeue.sbatch", endless)
    slurm.wait_for_log(job, STEPPING, TIMEOUT)
    slurm.run("scancel", job)
    fields = slurm.wait(job)
    assert (fields["JobState"], fields["Restarts"]) == ("CANCELLED", "0")
    assert "Stopped by SIGTERM" in slurm.log(job)
    assert load_results(endless.with_suffix(".out"))["status"] == "stopped"


def test_requeueing_has_a_limit(slurm, submit, endless):
    job = submit("requeue.sbatch", endless, "--walltime=0.1", PYQMC_MAX_RESTARTS="0")
    fields = slurm.wait(job)
    assert (fields["ExitCode"], fields["Restarts"]) == ("75:0", "0"), slurm.log(job)


def test_a_run_stopped_on_one_node_ends_under_the_multinode_script(slurm, submit, endless):
    job = submit("single.sbatch", endless)
    slurm.wait_for_log(job, STEPPING, TIMEOUT)
    (endless.with_suffix(".out") / "STOP").touch()
    assert slurm.wait(job)["ExitCode"] == "75:0", slurm.log(job)
    finish_soon(endless)
    job = submit("multinode.sbatch", endless, options=["--nodes=1", "--ntasks-per-node=3"])
    assert slurm.wait(job)["JobState"] == "COMPLETED", slurm.log(job)
    assert "on 3 ranks" in slurm.log(job) and "Resuming" in slurm.log(job)
    assert_same_as_one_go(endless)


def test_an_array_runs_each_geometry_in_its_own_folder(slurm, submit, tmp_path):
    lengths = {"r5.0": 5.0, "r 6.0": 6.0}
    for name, length in lengths.items():
        (tmp_path / f"{name}.xyz").write_text(f"2\n\nLi 0 0 0\nLi 0 0 {length}\n")
    system = {"xyz": "GEOMETRY", "units": "bohr"}
    write_input(tmp_path / "scan.yaml", run_of(LI2, vmc(), system=system))
    files = [f"{name}.xyz" for name in lengths]
    options = ("--ntasks=1", "--array=0-1")
    job = submit("array.sbatch", "scan.yaml", *files, options=options)
    for task, (name, length) in enumerate(lengths.items()):
        assert slurm.wait(f"{job}_{task}", TIMEOUT)["JobState"] == "COMPLETED"
        (entry,) = load_results(tmp_path / f"scan.{name}.out")["stages"]
        assert entry["components"]["nuclear_repulsion"]["value"] == pytest.approx(9 / length)


def test_plain_python_in_an_allocation_is_one_rank(slurm, tmp_path):
    write_input(tmp_path / "run.yaml", run_of(LI2, vmc()))
    job = slurm.submit("--ntasks=4", f"--wrap={sys.executable} -m pyqmc_mpi run.yaml", cwd=tmp_path)
    assert slurm.wait(job, TIMEOUT)["JobState"] == "COMPLETED", slurm.log(job)
    assert "on 1 rank\n" in slurm.log(job)
