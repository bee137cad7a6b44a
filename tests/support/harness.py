"""Starts the real program, and compares what runs have left in their folders."""

import json
import subprocess
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import yaml

from pyqmc_mpi import load_results, run
from pyqmc_mpi.estimators.series import BALANCE
from pyqmc_mpi.runs.run import _Supervisor
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from support.inputs import long_run
from support.launch import python, run_mpi

TIMEOUT = 300  # leaves room to compile the kernels
_UNREPEATABLE = ("core_seconds", "efficiency", "load_balance")


def write_input(path, settings):
    path.write_text(yaml.safe_dump(settings, sort_keys=False))
    return path


def program(*arguments):
    return python("-m", "pyqmc_mpi", *arguments)


def exits_with(code, ranks, command, timeout=TIMEOUT, **options):
    done = run_mpi(ranks, command, timeout=timeout, **options)
    assert done.returncode == code, f"exit code {done.returncode}\n{done.stdout}{done.stderr}"
    return done


def with_own_mounts(script, *arguments):
    """A command for `sh`, in a mount namespace that goes away with it."""
    prefix = ["unshare", "--map-root-user", "--mount"]
    probe = ["env", *prefix, "mount", "-t", "tmpfs", "none", arguments[0]]
    if subprocess.run(probe, capture_output=True, check=False).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    return [*prefix, "sh", "-c", script, *arguments]


def drive(ranks, tasks):
    """Do the tasks of driver.py in one launch, and give its reports."""
    with tempfile.NamedTemporaryFile("w", suffix=".json") as plan:
        json.dump(tasks, plan, default=str)
        plan.flush()
        command = python("-m", "mpi4py", Path(__file__).with_name("driver.py"), plan.name)
        return [json.loads(line) for line in exits_with(0, ranks, command).stdout.splitlines()]


def run_in_pieces(data, folder, calls, answer):
    """Stop after every so many `calls` of the supervisor. Gives the results, and the launches."""
    handle_requests = _Supervisor.handle_requests
    count = 0

    def handle_or_stop(self, requests):
        nonlocal count
        count += 1
        handle_requests(self, [count % calls == 0, requests[1]])

    with patch.object(_Supervisor, "handle_requests", handle_or_stop):
        for launches in range(1, 100):
            if (results := run(data, folder))["status"] == "finished":
                return results, launches
            assert results["status"] == "stopped"
            assert results[answer] is results["energy"] is None
    raise AssertionError("it never finished")


def records(folder):
    """The stored series of a run, in order."""
    return [
        record for stage in peek_checkpoint(folder)["stages"] for record in stage.get("series", ())
    ]


def steps_taken(folder):
    """By the last series, warm-up included."""
    return len(records(folder)[-1]["series"]) - 1


def series_bits(folder):
    return [np.delete(record["series"], BALANCE, axis=1).tobytes() for record in records(folder)]


def without_timings(value):
    if isinstance(value, dict):
        return {k: without_timings(v) for k, v in value.items() if k not in _UNREPEATABLE}
    return list(map(without_timings, value)) if isinstance(value, list) else value


def differences(one, other):
    """What differs between two finished runs, timings and load balance aside; [] if nothing."""
    first, second = (_outcome(folder) for folder in (one, other))
    return [name for name in first | second if first.get(name) != second.get(name)]


def _outcome(folder):
    results = without_timings(load_results(folder))
    assert results["status"] == "finished", f"{folder} is {results['status']}"
    return (
        {f"series {k}": bits for k, bits in enumerate(series_bits(folder))}
        | {f"entry {k}": entry for k, entry in enumerate(results.pop("stages"))}
        | {path.name: path.read_bytes() for path in folder.glob("*.cube")}
        | results
    )


def contents(folder):
    """Every file under `folder`, to show that none was touched."""
    return {
        path.relative_to(folder): path.is_file() and (path.stat().st_mtime_ns, path.read_bytes())
        for path in folder.rglob("*")
    }


def finish_soon(path, **keys):
    """Rewrite the input of a stopped `long_run`, so that it ends a little past its checkpoint."""
    folder = path.with_suffix(".out")
    reached = steps_taken(folder) if records(folder) else 0
    write_input(path, long_run(reached + 50, **keys))


def differences_from_one_go(path):
    """Between the input's own folder and a new, uninterrupted run of it on one rank."""
    whole = path.with_suffix(".whole")
    exits_with(0, None, program(path, "--output", whole), timeout=3 * TIMEOUT)
    return differences(whole, path.with_suffix(".out"))
