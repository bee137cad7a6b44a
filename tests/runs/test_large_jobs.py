"""What a job on many ranks needs: its populations, `--prepare`, and `--check --ranks`."""

import re
import signal
import sys
from pathlib import Path

import pytest

from pyqmc_mpi import InputError, load_results, run
from pyqmc_mpi.parallel import node
from pyqmc_mpi.runs.plan import populations_of
from support.cases import WATER, molecule, state_of
from support.harness import TIMEOUT, differences, exits_with, program, write_input
from support.inputs import HE, OBSERVABLES, dmc, optimize, run_of, vmc
from support.launch import start_mpi

ECP_WATER = molecule(WATER, "ccecp-cc-pvdz", ecp="ccecp")


def populations(**keys):
    return [populations_of(stage)[0] for stage in state_of(ECP_WATER | keys).resolved.stages]


def test_the_populations_of_all_stages_grow_with_the_work():
    small = populations(target_error=1e-3)
    large = populations(target_error=2e-5)
    assert max(small) <= 512
    assert min(large) >= 256 * 32 and large[-1] > 65536


def test_walkers_that_the_input_gives_are_kept():
    stages = [{"optimize": {"walkers": 24}}, {"vmc": {}}, {"dmc": {"walkers": 2**17}}]
    optimisation, default, given = populations(stages=stages)
    assert (optimisation, given) == (24, 2**17) and default > 512


def test_after_prepare_a_run_compiles_nothing_and_gives_the_same_bits(tmp_path):
    stages = optimize(iterations=1), vmc(), dmc()
    path = write_input(tmp_path / "run.yaml", run_of(HE, *stages, observables=OBSERVABLES))
    cache = tmp_path / "cache"
    own_cache = {"PYQMC_MPI_CACHE": str(cache), "TMPDIR": str(tmp_path)}
    exits_with(0, 2, program(path, "--prepare"), env=own_cache)
    prepared = load_results(tmp_path / "run.out")
    assert (prepared["status"], prepared["stages"]) == ("stopped", [])
    kernels = set(cache.iterdir())
    log = exits_with(0, None, program(path), env=own_cache).stdout
    assert "that was prepared" in log and "can use up to" in log
    assert set(cache.iterdir()) == kernels != set()
    run(path, tmp_path / "whole")
    assert differences(tmp_path / "whole", tmp_path / "run.out") == []


def test_check_forecasts_a_job_of_another_size(tmp_path):
    path = write_input(tmp_path / "run.yaml", run_of(HE, dmc(walkers=4096, steps=10**7)))

    def forecast(ranks, per_node):
        options = "--check", "--ranks", ranks, "--ranks-per-node", per_node
        log = exits_with(0, None, program(path, *options)).stdout
        efficiency = re.search(r"efficiency of (\S+)%", log)[1]
        return float(efficiency), float(re.search(r"about (\S+) GB on a node", log)[1])

    # With one walker on a rank, seven of its eight lanes are idle, however fast the machine is.
    few, many = forecast(2, 2), forecast(4096, 64)
    assert many[0] < 12.5 < few[0]
    assert 16 * few[1] < many[1] <= 32.1 * few[1]  # rank 0 may need more than the others
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "options", [["--ranks=4"], ["--check", "--ranks=0"], ["--check", "--prepare"]]
)
def test_options_that_make_no_sense_are_refused(tmp_path, options):
    path = write_input(tmp_path / "run.yaml", run_of(HE, vmc()))
    assert options[-1].partition("=")[0] in exits_with(2, None, program(path, *options)).stderr


def test_check_ends_on_sigterm(tmp_path):
    path = write_input(tmp_path / "run.yaml", run_of(HE, vmc(), dmc()))
    no_kernels = {"PYQMC_MPI_CACHE": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    with start_mpi(None, program(path, "--check"), timeout=TIMEOUT, env=no_kernels) as job:
        job.wait_for_output("The input is valid")
        job.signal(signal.SIGTERM)
        done = job.wait()
    assert done.returncode == -signal.SIGTERM and "Cost:" not in done.stdout


@pytest.mark.parametrize(
    ("entry", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_memory_of_a_job_is_that_of_its_cgroup(monkeypatch, tmp_path, entry, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("50000000\n")
    (tmp_path / "own").write_text(f"{entry}\n")
    monkeypatch.setattr(node, "_CGROUPS", tmp_path)
    monkeypatch.setattr(node, "_OWN_CGROUPS", tmp_path / "own")
    with pytest.raises(InputError, match=r"the job has 0\.05 GB"):
        run(run_of(HE, dmc(walkers=10**6)), tmp_path / "out")


def test_the_installed_command_runs_an_input(tmp_path):
    path = write_input(tmp_path / "run.yaml", run_of(HE, vmc()))
    exits_with(0, 2, [Path(sys.executable).with_name("pyqmc-mpi"), path])
    assert load_results(tmp_path / "run.out")["status"] == "finished"
