"""The command line, on one run."""

import errno
import json
import shutil

import pytest

from pyqmc_mpi import load_results
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from support.launch import python, run_mpi, start_mpi


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_table_has_the_runs_energies_and_needs_no_mpi(h2):
    command = python("-X", "importtime", "-m", "pyqmc_mpi.analyze", h2, "--no-report")
    done = run_mpi(None, command, env={"PYTHONIOENCODING": "ascii"})
    results = load_results(h2)
    assert done.returncode == 0
    assert f"Energy: {Estimate(**results['energy'])} hartree (DMC, zero time step)" in done.stdout
    assert all(str(Estimate(**stage["energy"])) in done.stdout for stage in results["stages"])
    assert "numpy" in done.stderr
    assert not any(name in done.stderr for name in ("mpi4py", "matplotlib"))
    assert not (h2 / "report.html").exists()


def test_another_cut_changes_the_figures_and_no_file_of_the_run(
    h2, tree, tmp_path, analyze, monkeypatch
):
    folder = shutil.copytree(h2, tmp_path / "copy")
    monkeypatch.setattr("pyqmc_mpi.analyze.page.picture", lambda _: "")  # drawn in test_report
    rows = tree["stages"][1]["series"][0]["series"][-811:][608:]
    mean = rows[:, column.ENERGY].sum() / rows[:, column.WEIGHT].sum()
    done = analyze(folder, "--discard", 0.75)
    printed = next(line for line in done.out.splitlines() if line.startswith("VMC")).split()[1]
    digits = printed.partition("(")[0]
    assert digits == f"{mean:.{len(digits.partition('.')[2])}f}"
    assert "first 75 %" in done.out and "first 608 measured steps" in done.out
    after = contents(folder)
    assert b"first 75 %" in after.pop("report.html")
    assert after == contents(h2)


def test_figures_from_an_older_checkpoint_say_so(h2, tmp_path, analyze):
    folder = shutil.copytree(h2, tmp_path / "copy")
    (folder / "checkpoint.h5").write_bytes(b"junk")
    done = analyze(folder, "--no-report")
    assert done.code == 0 and "WARNING: checkpoint.h5 is unusable" in done.out


def test_a_running_job_can_be_analysed_and_then_a_stopped_one(tree, tmp_path, analyze):
    settings = {key: tree["resolved"][key] for key in ("system", "wavefunction")}
    settings |= {"stages": [{"vmc": {"walkers": 8, "steps": 10**9}}], "checkpoint_interval": 0.2}
    (tmp_path / "long.yaml").write_text(json.dumps(settings))
    folder = tmp_path / "long.out"
    with start_mpi(None, python("-m", "pyqmc_mpi", tmp_path / "long.yaml"), timeout=300) as job:
        job.wait_for((folder / "qmc.s000.scalar.dat").exists)
        running = analyze(folder, "--no-report")
        (folder / "STOP").touch()
        assert job.wait().returncode == 75
    assert running.code == 0 and "\nVMC " in running.out and "it is running" in running.out
    assert "it was stopped" in analyze(folder, "--no-report").out
    assert peek_checkpoint(folder)["status"] == "stopped"


def test_a_failed_run_says_why(tree, save, analyze):
    folder = save("failed", tree | {"status": "running"})
    results = {"status": "failed", "format_version": 1, "warnings": ["the population died"]}
    (folder / "results.json").write_text(json.dumps(results))
    done = analyze(folder, "--no-report")
    assert "WARNING: the population died" in done.out and "it failed" in done.out


@pytest.mark.parametrize(
    ("number", "words", "code"),
    [(errno.EROFS, [], 0), (errno.EROFS, ["--report", "r.html"], 2), (errno.ENOSPC, [], 1)],
)
def test_the_table_survives_a_folder_that_cannot_be_written(
    tree, save, analyze, monkeypatch, number, words, code
):
    def refuse(*_arguments, **_options):  # file modes would not stop root
        raise OSError(number, "no writing here")

    folder = save("locked", tree | {"stages": tree["stages"][:1], "status": "stopped"})
    monkeypatch.setattr("pathlib.Path.write_text", refuse)
    done = analyze(folder, *words)
    assert done.code == code and "Optimisation" in done.out
    assert "Cannot write the report" in done.err and "no writing here" in done.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "DIR"),
        (["absent"], "absent is not a folder"),
        (["run/checkpoint.h5"], "is not a folder"),
        (["."], "holds no checkpoint.h5"),
        (["run", "--discard", "1"], "less than 1"),
        (["run", "--discard", "-0.1"], "at least 0"),
        (["run", "--discard", "nan"], "expected a number"),
        (["run", "--discard", "20%"], "expected a number"),
        (["run", "--report", "run/checkpoint.h5"], "ends in .html"),
        (["run", "--report", "absent/r.html"], "No such file"),
        (["run", "--report", "r.html", "--no-report"], "not allowed"),
    ],
)
def test_bad_input_is_explained(tree, save, analyze, words, message):
    save("run", tree | {"stages": [], "status": "running"})
    done = analyze(*words)
    assert done.code == 2 and message in done.err


def test_a_damaged_checkpoint_is_named(tmp_path, analyze):
    (tmp_path / "checkpoint.h5").write_text("not HDF5")
    done = analyze(tmp_path)
    assert done.code == 1 and "checkpoint.h5 is unusable" in done.err
