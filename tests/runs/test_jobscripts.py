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

    def start(script, *arguments, options=("--ntasks=2",), **extra):
        words = *options, SCRIPTS / script, *arguments
        return slurm.submit(*words, cwd=tmp_path, **variables, **extra)

    return start


def assert_same_as_one_go(path):
    run(path, path.with_suffix(".whole"))
    assert differences(path.with_suffix(".whole"), path.with_suffix(".out")) == []


def test_shell_scripts_pass_shellcheck(require):
    require(shutil.which("shellcheck"), "shellcheck")
    scripts = [*SCRIPTS.iterdir(), *ROOT.glob("scripts/*.sh"), ROOT / ".ci/run"]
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


@pytest.mark.parametrize("script", ["single.sbatch", "multinode.sbatch"])
def test_a_job_that_slurm_requeues_resumes_and_keeps_its_log(slurm, submit, endless, script):
    """As after the failure of a node."""
    job = submit(script, endless, "--fresh", options=["--nodes=1", "--ntasks-per-node=2", "-n2"])
    slurm.wait_for_log(job, STEPPING, TIMEOUT)
    slurm.run("scontrol", "requeue", job)
    wait_until(lambda: slurm.show(job)["JobState"] == "PENDING", TIMEOUT, "the requeue")
    finish_soon(endless)
    assert slurm.wait(job)["JobState"] == "COMPLETED", slurm.log(job)
    assert slurm.log(job).count("on 2 ranks") == 2 and "Resuming" in slurm.log(job)
    assert not list(endless.with_suffix(".out").glob("previous*"))
    assert_same_as_one_go(endless)


def test_a_small_job_prepares_for_a_large_one(slurm, tmp_path):
    path = write_input(tmp_path / "run.yaml", long_run(60))
    sizes = {"PYQMC_SMALL_JOB": "--ntasks=1", "PYQMC_LARGE_JOB": "--nodes=1 --ntasks-per-node=3"}
    chain = SCRIPTS / "chain.sh", path, "--fresh"
    small, large = slurm.run(*chain, cwd=tmp_path, PYQMC_PYTHON=sys.executable, **sizes).split()
    assert slurm.wait(large, TIMEOUT)["JobState"] == "COMPLETED", slurm.log(large)
    assert "kernels are compiled" in slurm.log(small) and STEPPING not in slurm.log(small)
    assert "on 3 ranks" in slurm.log(large) and "that was prepared" in slurm.log(large)
    assert_same_as_one_go(path)


@pytest.mark.parametrize("default", ["none", "pmix_v4"])
def test_the_sites_way_to_start_mpi_is_kept_if_it_works(slurm, require, tmp_path, default):
    require("pmix_v4" in slurm.run("srun", "--mpi=list"), "SLURM's plugin for PMIx 4")
    require("Open MPI" in run_mpi(None, [mpirun(), "--version"]).stdout, "Open MPI")
    path = write_input(tmp_path / "run.yaml", run_of(LI2, vmc()))
    with slurm.configured(f"MpiDefault={default}"):
        words = "--ntasks=2", SCRIPTS / "single.sbatch", path
        job = slurm.submit(*words, cwd=tmp_path, PYQMC_PYTHON=sys.executable)
        assert slurm.wait(job, TIMEOUT)["JobState"] == "COMPLETED", slurm.log(job)
        chooser = sys.executable, "-m", "pyqmc_mpi.parallel.slurm"
        chosen = slurm.run("salloc", "--quiet", "--ntasks=2", *chooser)
    assert "on 2 ranks" in slurm.log(job)
    assert ("so pmix is used" in slurm.log(job)) == (default == "none")
    assert chosen == ("pmix" if default == "none" else default)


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
