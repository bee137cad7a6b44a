"""Runs the benchmarks one after another, and prints their tables in Markdown."""

import argparse
import importlib
import os
import sys
from pathlib import Path

from pyqmc_mpi.parallel.launch import limit_threads

limit_threads()
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from support.launch import OPEN_MPI_SETTINGS, own_session_folder  # noqa: E402

SECTIONS = [
    "peers.sweeps",
    "large.sweeps",
    "large.avx2",
    "peers.time_to_error",
    "peers.pyqmc",
    "limit.benzene",
    "large_limit.sweeps",
    "growth.clusters",
    "growth.determinants",
    "selected_ci.nitrogen",
    "expansions.set_up",
    "expansions.sweeps",
    "expansions.optimiser",
    "forces.sweeps",
    "periodic.sweeps",
    "scf.solids",
    "overhead.water",
    "scale.ranks",
    "forecast.large_jobs",
    "startup.examples",
    "automatic.inputs",
    "answers.five_jobs",
    "trial_functions.levers",
]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", epilog=" ".join(SECTIONS))
    parser.add_argument("only", nargs="*", help="sections, or groups such as peers; default: all")
    parser.add_argument("--qmcpack", type=Path, help="QMCPACK's binary: real, mixed precision")
    parser.add_argument("--pyqmc", type=Path, help="a Python that has PyQMC")
    parser.add_argument("--upf", type=Path, help="a folder of ccECPs for pw.x, such as Li.upf")
    parser.add_argument("--against", type=Path, help="a checkout of another commit, by full path")
    options = parser.parse_args()
    chosen = [s for s in SECTIONS if not options.only or {s, s.split(".")[0]} & set(options.only)]
    if not chosen:
        parser.error(f"the sections are {' '.join(SECTIONS)}")
    os.environ.update(OPEN_MPI_SETTINGS)
    from benchmarks.common import MissingError

    for section in chosen:
        module, function = section.split(".")
        print(f"\n## {section}\n", flush=True)
        try:
            getattr(importlib.import_module(f"benchmarks.{module}"), function)(options)
        except MissingError as error:
            print(f"Skipped: it needs {error}.")


if __name__ == "__main__":
    with own_session_folder():
        main()
