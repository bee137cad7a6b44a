"""The CPU time from a geometry to an answer, for this checkout and the one given with `--against`.

Each run has one rank. Its figures are kept in benchmarks.out, so that it is not done twice.
"""

import json
import math
import resource
import shutil
import subprocess

import yaml

from benchmarks.common import heading, row
from pyqmc_mpi.statistics import Estimate
from support.launch import ROOT, environment, python

_FOLDER = ROOT / "benchmarks.out" / "answers"
_HARTREE_PER_KCAL = 1 / 627.5095


def _example(name):
    return yaml.safe_load((ROOT / "inputs" / name).read_text())["system"]


def _diatomic(first, second, length, **more):
    atoms = [[first, 0, 0, 0], [second, 0, 0, length]]
    return {"atoms": atoms, "units": "angstrom", "ecp": "ccecp"} | more


CASES = {
    "water": {
        "system": {"xyz": str(ROOT / "inputs" / "water.xyz"), "ecp": "ccecp"},
        "target_error": 5e-4,
    },
    "benzene": {"system": _example("benzene_ecp.yaml"), "target_error": 2e-3},
    "FeO": {"system": _diatomic("Fe", "O", 1.616, spin=4), "target_error": 2e-3},
    "dimer": {
        "system": _example("water_dimer_interaction.yaml"),
        "compute": "interaction",
        "target_error": round(0.3 * _HARTREE_PER_KCAL, 6),
    },
    "N2": {
        "system": _diatomic("N", "N", 1.0977),
        "compute": "atomization",
        "accuracy": "high",
        "target_error": 1e-3,
    },
}


def _cpu_seconds(checkout, *arguments):
    """From the launch to the exit."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        python("-m", "pyqmc_mpi", *arguments),
        cwd=checkout,
        env=environment({"PYTHONPATH": str(checkout)}),
        stdout=subprocess.DEVNULL,
        check=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def measured(checkout, name):
    """The answer of a case, and its CPU seconds."""
    commit = subprocess.check_output(["git", "describe", "--always"], cwd=checkout, text=True)
    folder = _FOLDER / commit.strip() / name
    figures = folder / "figures.json"
    if not figures.exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        (folder / "in.yaml").write_text(yaml.safe_dump(CASES[name] | {"seed": 1}))
        _cpu_seconds(checkout, folder / "in.yaml", "--check")  # compiles the kernels
        seconds = _cpu_seconds(checkout, folder / "in.yaml")
        results = json.loads((folder / "in.out" / "results.json").read_text())
        answer = results["difference" if "compute" in CASES[name] else "energy"]
        figures.write_text(json.dumps({"answer": answer, "seconds": seconds}))
    found = json.loads(figures.read_text())
    return Estimate(**found["answer"]), found["seconds"]


def five_jobs(options):
    """The gain is that in seconds times the square of the error that was reached."""
    checkouts = [ROOT, *filter(None, [options.against])]
    others = ["Other checkout", "Seconds", "Gain"] if options.against else []
    heading("Job", "Answer", "Seconds", *others)
    gains = []
    for name in CASES:
        runs = [measured(checkout, name) for checkout in checkouts]
        costs = [seconds * answer.error**2 for answer, seconds in runs]
        gains += [cost / costs[0] for cost in costs[1:]]
        row(name, *(cell for run in runs for cell in run), *gains[-1:])
    if gains:
        print(f"\nThe geometric mean of the gains is {math.prod(gains) ** (1 / len(gains)):.2f}.")
