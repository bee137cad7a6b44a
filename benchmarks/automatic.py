"""Inputs with no stages, on two ranks: their time, and what `--check` said it would be."""

import re
import time

import yaml

from benchmarks.common import heading, row, scratch
from pyqmc_mpi import load_results
from pyqmc_mpi.statistics import Estimate
from support.launch import ROOT, python, run_mpi
from validation.automatic import LIGHT_SYSTEMS, two_lines

_WATER = {"system": {"xyz": str(ROOT / "inputs" / "water.xyz"), "ecp": "ccecp"}}


def inputs(options):
    cases = {name: two_lines(atoms) for name, (atoms, *_) in LIGHT_SYSTEMS.items()}
    cases["Water, ccECP"] = _WATER | {"target_error": 1e-3, "seed": 1}
    heading("Input", "Energy", "Wall time, s", "Core-seconds", "Forecast", "Ratio")
    for name, data in cases.items():
        with scratch() as folder:
            (folder / "in.yaml").write_text(yaml.safe_dump(data))
            command = python("-m", "pyqmc_mpi", folder / "in.yaml")
            said = run_mpi(2, [*command, "--check"], timeout=600).stdout
            forecast = 3600 * float(re.search(r"about (\S+) core-hours", said)[1])
            begun = time.perf_counter()
            assert run_mpi(2, command, timeout=3600).returncode == 0
            wall = time.perf_counter() - begun
            results = load_results(folder / "in.out")
        spent = sum(
            s["core_seconds"] * (1 + s.get("warmup", 0) / s.get("steps", 1))
            for s in results["stages"]
        )
        row(name, Estimate(**results["energy"]), wall, spent, forecast, forecast / spent)
