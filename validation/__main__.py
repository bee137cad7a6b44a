"""Runs the checks, a few at a time, and prints their table in Markdown."""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from pyqmc_mpi.parallel.launch import limit_threads

limit_threads()
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from support.launch import OPEN_MPI_SETTINGS  # noqa: E402
from validation.worker import perform  # noqa: E402

CHECKS = {
    "vmc": ["slater_atoms", "bare_molecules", "li2", "imported_files"],
    "dmc": [
        "exact_systems",
        "lih",
        "li2",
        "branching",
        "growth",
        "control_bias",
        "separation",
        "pure",
    ],
    "calibration": ["vmc", "dmc", "extrapolation", "target_error", "automatic"],
    "optimisation": ["helium", "beryllium", "beryllium_cas", "neon", "water", "c2", "c2_cas"],
    "ecp": ["bare_atoms", "nonlocal_part", "lih", "separation"],
    "automatic": ["light_systems"],
    "stretched": ["h2", "lih", "li2", "n2", "hf", "unattended_h2"],
    "small_gap": ["na2"],
    "large": ["four_waters", "benzene", "eight_waters", "tails", "single_precision"],
    "states": ["atoms", "hydrides", "oxides"],
    "cluster": ["sigkills", "million_walkers", "ranks_256"],
    "hosts": ["open_mpi", "mpich"],
}


def main():
    names = [f"{module}.{check}" for module, checks in CHECKS.items() for check in checks]
    parser = argparse.ArgumentParser(prog="python -m validation", epilog=" ".join(names))
    parser.add_argument("only", nargs="*", help="checks, or groups such as dmc; default: all")
    parser.add_argument("--jobs", type=int, default=2, help="checks to run side by side")
    arguments = parser.parse_args()
    wanted = [[n for n in names if only in (n, n.split(".")[0])] for only in arguments.only]
    if not all(wanted):
        parser.error(f"the checks are {' '.join(names)}")
    chosen = [name for group in wanted for name in group] or names
    failures = 0
    os.environ.update(OPEN_MPI_SETTINGS)
    print("| Check | Expected | Measured | | Name, seconds |\n|---|---|---|---|---|", flush=True)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(arguments.jobs, spawn, max_tasks_per_child=1) as pool:
        for name, (rows, seconds) in zip(chosen, pool.map(perform, chosen), strict=True):
            for k, row in enumerate(rows):
                verdict = "ok" if row.passed else "**FAILED**"
                cost = f"`{name}`, {seconds:.0f}" if k == 0 else ""
                print(
                    f"| {row.check} | {row.expected} | {row.measured} | {verdict} | {cost} |",
                    flush=True,
                )
                failures += not row.passed
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
