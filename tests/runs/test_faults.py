"""Bad input, rival jobs, broken ranks, damaged files and unwritable places."""

import contextlib
import io
import shutil

import pytest

from pyqmc_mpi import RunError, load_results, run
from pyqmc_mpi.estimators.series import ENERGY
from support.harness import (
    TIMEOUT,
    contents,
    differences,
    differences_from_one_go,
    exits_with,
    finish_soon,
    program,
    records,
    series_bits,
    with_own_mounts,
    write_input,
)
from support.inputs import HE, dmc, long_run, run_of, vmc
from support.launch import ROOT, mpirun, python, start_mpi

SHORT = run_of(HE, vmc(), dmc())


def one_message(done, text):
    assert done.stderr.count("Error: ") == 1 and text in done.stderr, done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        (run_of(HE, dmc(timestpe=0.01)), "Did you mean `timestep`"),
        (run_of({"start_from": "absent"}, vmc()), "holds no checkpoint"),
        (run_of({"wavefunction": {"file": "in.yaml"}}, vmc()), "cannot read the wave function"),
    ],
    ids=["key", "folder", "file"],
)
def test_bad_input_touches_nothing(tmp_path, settings, text):
    path = write_input(tmp_path / "in.yaml", settings)
    before = contents(tmp_path)
    one_message(exits_with(2, 2, program(path)), text)
    assert contents(tmp_path) == before


def test_a_launcher_of_another_mpi_is_refused(tmp_path):
    path = write_input(tmp_path / "in.yaml", SHORT)
    done = exits_with(2, None, program(path), env={"MV2_COMM_WORLD_SIZE": "4"})
    one_message(done, "MPI sees only one")
    assert list(tmp_path.iterdir()) == [path]


def test_of_two_jobs_started_at_once_one_is_refused(tmp_path):
    path = write_input(tmp_path / "run.yaml", long_run())
    with contextlib.ExitStack() as stack:
        jobs = [stack.enter_context(start_mpi(n, program(path), timeout=TIMEOUT)) for n in (1, 1)]
        jobs[0].wait_for(lambda: any(job.process.poll() is not None for job in jobs))
        loser, winner = sorted(jobs, key=lambda job: job.process.poll() is None)
        assert loser.wait().returncode == 2
        one_message(loser.wait(), "is in use by")
        (tmp_path / "run.out/STOP").touch()
        assert winner.wait().returncode == 75
    finish_soon(path)
    run(path, tmp_path / "run.out")
    assert differences_from_one_go(path) == []


def test_unseeded_runs_share_no_stream_and_keep_their_seeds(tmp_path):
    path = write_input(tmp_path / "run.yaml", SHORT | {"seed": None})
    folders = [tmp_path / name for name in "abc"]
    with contextlib.ExitStack() as stack:
        commands = [program(path, "--output", folder) for folder in folders]
        jobs = [stack.enter_context(start_mpi(None, c, timeout=TIMEOUT)) for c in commands]
        assert [job.wait().returncode for job in jobs] == [0, 0, 0]
    seeds = [load_results(folder)["seed"] for folder in folders]
    assert len(set(seeds)) == len({series_bits(folder)[0] for folder in folders}) == 3
    longer = run_of(HE, vmc(), dmc(steps=150), seed=None)
    run(longer, folders[0])
    run(longer | {"seed": seeds[0]}, tmp_path / "whole")
    assert differences(folders[0], tmp_path / "whole") == []


def test_neighbouring_seeds_share_no_step(tmp_path):
    """One walker each, so that a stream used twice, in any stage, would repeat an energy."""
    energies = []
    for seed in 1, 2:
        run(run_of(HE, vmc(walkers=1), vmc(walkers=1), seed=seed), tmp_path / str(seed))
        energies.append({x for r in records(tmp_path / str(seed)) for x in r["series"][:, ENERGY]})
    assert len(energies[0]) > 40 and not energies[0] & energies[1]


BREAK_RANK_1 = """
import sys
from mpi4py import MPI
from pyqmc_mpi.__main__ import main
from pyqmc_mpi.dmc.driver import Dmc
advance = Dmc.advance
def failing(self, steps):
    if MPI.COMM_WORLD.rank == 1 and self.record.step > 30:
        {fault}
    return advance(self, steps)
Dmc.advance = failing
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("fault", "text"),
    [
        ("raise MemoryError('no room')", "MemoryError: no room"),
        ("self.population.walkers[0, 2] = float('nan')", "was not finite"),
    ],
    ids=["exception", "NaN"],
)
def test_an_error_on_one_rank_ends_all_and_the_run_resumes(tmp_path, fault, text):
    path = write_input(tmp_path / "run.yaml", SHORT)
    run(SHORT, tmp_path / "whole")
    done = exits_with(1, 3, python("-c", BREAK_RANK_1.format(fault=fault), path), timeout=60)
    assert done.stderr.count(text) == 1, done.stderr
    run(SHORT, tmp_path / "run.out")
    assert differences(tmp_path / "whole", tmp_path / "run.out") == []


SERIAL_H5PY = """
import sys, types, h5py
h5py.get_config = lambda: types.SimpleNamespace(mpi=False)
from pyqmc_mpi.storage.checkpoint import transfer
from pyqmc_mpi.__main__ import main
del transfer._collective
sys.exit(main())
"""


def test_h5py_without_mpi_is_announced_and_serves(tmp_path):
    path = write_input(tmp_path / "run.yaml", SHORT)
    assert "built without MPI" in exits_with(0, 2, python("-c", SERIAL_H5PY, path)).stdout
    longer = run_of(HE, vmc(), dmc(steps=100))
    for name in "run.out", "whole":
        run(longer, tmp_path / name)
    assert differences(tmp_path / "whole", tmp_path / "run.out") == []


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def test_a_truncated_checkpoint_gives_way_to_the_previous(tmp_path):
    run(SHORT, tmp_path / "whole")
    folder = shutil.copytree(tmp_path / "whole", tmp_path / "cut")
    log = io.StringIO()
    truncate(folder / "checkpoint.h5")
    run(SHORT, folder, log=log)
    assert "falling back to checkpoint.previous.h5" in log.getvalue()
    assert differences(tmp_path / "whole", folder) == []
    for path in folder.glob("checkpoint*"):
        truncate(path)
    before = contents(folder)
    with pytest.raises(RunError, match="No checkpoint"):
        run(SHORT, folder)
    assert contents(folder) == before


def test_a_full_disk_ends_the_run_and_loses_nothing(tmp_path):
    path = write_input(tmp_path / "run.yaml", long_run(checkpoint_interval=0.01))
    (small := tmp_path / "small").mkdir()
    script = 'mount -t tmpfs -o size=400k small "$0"; "$@"; code=$?; cp -r "$0" run.out; exit $code'
    command = with_own_mounts(script, small, mpirun(), "-n", "2", *program(path, "--output", small))
    one_message(exits_with(1, None, command, cwd=tmp_path), "No space left")
    finish_soon(path)
    log = io.StringIO()
    run(path, tmp_path / "run.out", log=log)
    assert "Resuming" in log.getvalue() and "falling back" not in log.getvalue()
    run(path, tmp_path / "whole")
    assert differences(tmp_path / "whole", tmp_path / "run.out") == []


NO_ROOM_IN = """
import resource, sys
from {module} import {function} as write
from unittest.mock import patch
from pyqmc_mpi.__main__ import main
def cramped(*arguments):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        write(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
with patch("{module}.{function}", cramped):
    sys.exit(main())
"""


@pytest.mark.parametrize(
    ("module", "function"),
    [("pyqmc_mpi.runs.folder", "write_trial"), ("pyqmc_mpi.results.files", "_write_series")],
)
def test_no_room_for_another_hdf5_file_is_no_crash(tmp_path, module, function):
    path = write_input(tmp_path / "run.yaml", SHORT)
    code = NO_ROOM_IN.format(module=module, function=function)
    one_message(exits_with(1, None, python("-c", code, path)), "File too large")


def test_a_read_only_installation_with_no_place_for_a_cache(tmp_path):
    settings = run_of(HE, vmc())
    path = write_input(tmp_path / "run.yaml", settings)
    site = tmp_path / "site"
    blocked = path / "below a file"
    shutil.copytree(ROOT / "pyqmc_mpi", site / "pyqmc_mpi", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "pyqmc_mpi-0").mkdir()
    (tmp_path / "pyqmc_mpi-0").chmod(0o777)  # the last resort, which others could write
    script = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && cd "$0" && exec "$@"'
    places = {"PYQMC_MPI_CACHE": site / "cache", "XDG_CACHE_HOME": blocked, "TMPDIR": tmp_path}
    env = {name: str(place) for name, place in places.items()}
    exits_with(0, None, with_own_mounts(script, site, *program(path)), env=env)
    assert not list(tmp_path.rglob("*.o"))
    run(settings, tmp_path / "cached")
    assert differences(tmp_path / "cached", tmp_path / "run.out") == []
