"""The time that a run takes with next to no steps: with an empty cache of kernels, and after."""

import time

import yaml

from benchmarks.common import best, heading, row, scratch
from launch import ROOT, python, run_mpi
from pyqmc_mpi.io.input import dump_input, read_input
from pyqmc_mpi.io.orbitals import build_expansion

_TINY = {
    "optimize": {"walkers": 8, "samples": 8, "iterations": 1},
    "vmc": {"walkers": 8, "steps": 1, "warmup": 0},
    "dmc": {"walkers": 8, "steps": 1, "warmup": 0, "timestep": 0.01, "target_error": None},
}


def _seconds(folder):
    begun = time.perf_counter()
    command = python("-m", "pyqmc_mpi", folder / "tiny.yaml", "--fresh")
    done = run_mpi(1, command, timeout=600, env={"PYQMC_MPI_CACHE": str(folder / "cache")})
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - begun


def examples(options):
    heading("Example", "First run, s", "Later runs, s", "Of which orbitals, s")
    for name in ("he", "c2_cas"):
        settings = read_input(ROOT / "inputs" / f"{name}.yaml").settings
        data = dump_input(settings)
        stages = data["stages"] or [{kind: {}} for kind in _TINY]
        data["stages"] = [{kind: keys | _TINY[kind] for kind, keys in s.items()} for s in stages]
        data.pop("target_error", None)
        begun = time.perf_counter()
        build_expansion(settings.system, settings.wavefunction.orbitals)
        orbitals = time.perf_counter() - begun
        with scratch() as folder:
            (folder / "tiny.yaml").write_text(yaml.safe_dump(data))
            row(name, _seconds(folder), *best(lambda: _seconds(folder)), orbitals)
