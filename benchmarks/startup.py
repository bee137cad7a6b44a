"""What each example costs beside its steps: with an empty cache of kernels, and with a full one."""

import json
import time

import yaml

from benchmarks.common import heading, row, scratch
from pyqmc_mpi.input import dump_input, read_input
from support.launch import ROOT, python, run_mpi

_TINY = {
    "optimize": {"walkers": 8, "samples": 8, "iterations": 1},
    "vmc": {"walkers": 8, "steps": 1, "warmup": 0},
    "dmc": {"walkers": 8, "steps": 1, "warmup": 0, "timestep": 0.01, "target_error": None},
}
# The command line itself, with PySCF's solvers timed. It is given their orbitals the second time.
_TIMED = """
import pathlib, pickle, runpy, sys, time
from pyqmc_mpi.parallel.launch import limit_threads
limit_threads()
from pyqmc_mpi.runs import preparation
def solve(*arguments, original=preparation.build_determinants):
    begun, kept = time.perf_counter(), pathlib.Path(sys.argv[1]).with_name("solution")
    if not kept.exists():
        kept.write_bytes(pickle.dumps(original(*arguments)))
        kept.with_name("seconds").write_text(str(time.perf_counter() - begun))
    return pickle.loads(kept.read_bytes())
preparation.build_determinants = solve
runpy.run_module("pyqmc_mpi", run_name="__main__")
"""


def _seconds(folder):
    begun = time.perf_counter()
    command = python("-c", _TIMED, folder / "tiny.yaml", "--fresh")
    done = run_mpi(1, command, timeout=3000, env={"PYQMC_MPI_CACHE": str(folder / "cache")})
    assert done.returncode == 0, done.stderr
    seconds = time.perf_counter() - begun
    stages = json.loads((folder / "tiny.out/results.json").read_text())["stages"]
    return seconds - sum(stage["core_seconds"] for stage in stages)


def _with_few_steps(path):
    data = dump_input(read_input(path).settings)
    stages = data["stages"] or [{kind: {}} for kind in _TINY]
    data["stages"] = [{kind: keys | _TINY[kind] for kind, keys in s.items()} for s in stages]
    data.pop("target_error", None)
    return data


def _is_one_molecule(path):
    """A job of several runs, or a cell, has other costs than the start of a run."""
    data = yaml.safe_load(path.read_text())
    return "compute" not in data and not data["system"].keys() & {"lattice", "electron_gas"}


def examples(options):
    heading("Example", "First run, s", "Later runs, s", "Orbitals, left out of both, s")
    for path in filter(_is_one_molecule, sorted((ROOT / "inputs").glob("*.yaml"))):
        with scratch() as folder:
            (folder / "tiny.yaml").write_text(yaml.safe_dump(_with_few_steps(path)))
            first = _seconds(folder)
            timed = folder / "seconds"
            solver = float(timed.read_text()) if timed.exists() else 0.0
            row(path.stem, first - solver, min(_seconds(folder) for _ in range(2)), solver)
