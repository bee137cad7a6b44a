"""One job on three hosts, under Open MPI and under MPICH."""

import tempfile
from functools import partial
from pathlib import Path

from support import hosts
from support.harness import (
    TIMEOUT,
    differences,
    exits_with,
    finish_soon,
    records,
    steps_taken,
    write_input,
)
from support.inputs import long_run
from support.launch import OLDEST, mpirun, python
from validation.rows import CannotRunError, bounded

_OFTEN = {"checkpoint_interval": 0.2}
_MPIS = {"Open MPI": (mpirun, python()[0]), "MPICH": (lambda: OLDEST / "mpirun", OLDEST / "python")}


def open_mpi():
    return three_hosts("Open MPI", lost=hosts.NAMES[0])


def mpich():
    return three_hosts("MPICH", lost=hosts.NAMES[0])


def three_hosts(mpi, lost, cache=None):
    """The host `lost` is killed in mid-run. The first one has the launcher and rank 0."""
    if not hosts.are_possible():
        raise CannotRunError("it needs iproute2, and the right to make network namespaces")
    launcher, interpreter = _MPIS[mpi]
    with tempfile.TemporaryDirectory() as scratch, hosts.Hosts(Path(scratch, "hosts")) as cluster:
        path = write_input(Path(scratch, "run.yaml"), long_run(**_OFTEN))
        command = [interpreter, "-m", "pyqmc_mpi", path]
        start = partial(cluster.start, timeout=TIMEOUT, launcher=launcher(), cache=cache)
        killed_at = _run_and_kill(cluster, start, command, lost)
        finish_soon(path, **_OFTEN)
        others = [name for name in hosts.NAMES if name != lost]
        resumed = "Resuming" in _log_of(start(others, command))
        exits_with(0, None, [*command, "--output", path.with_suffix(".whole")])
        check = f"{mpi}: three hosts, {lost} killed, resumed on the other two"
        yield _same_bits(check, path, ".out", resumed, notes={"killed at step": killed_at})
        cluster.boot(lost)
        log = _log_of(start(hosts.NAMES, [*command, "--output", path.with_suffix(".three")]))
        yield _same_bits(f"{mpi}: three hosts", path, ".three", "on 3 ranks" in log)
        log = _log_of(start(hosts.NAMES, [*command, "--output", cluster.local / "run"]))
        cluster.run(hosts.NAMES[0], f"cp -r {cluster.local}/run {path.with_suffix('.local')}")
        check = f"{mpi}: three hosts, and a folder that only one can see"
        yield _same_bits(check, path, ".local", "streamed through rank 0" in log)


def _run_and_kill(cluster, start, command, lost):
    """Gives the step of the last checkpoint."""
    folder = command[-1].with_suffix(".out")
    with start(hosts.NAMES, command) as job:
        job.wait_for_output("DMC, time step")
        job.wait_for(lambda: len(records(folder)) == 2 and steps_taken(folder) > 50)
        cluster.kill(lost)
        assert job.wait().returncode != 0
    return steps_taken(folder)


def _log_of(job):
    with job:
        done = job.wait()
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _same_bits(check, path, suffix, is_logged, **fields):
    found = differences(path.with_suffix(".whole"), path.with_suffix(suffix))
    check += ": results that differ from one rank's"
    check += "" if is_logged else " (the log does not tell what happened)"
    return bounded(check, len(found), at_most=0, also=is_logged, **fields)
