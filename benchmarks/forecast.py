"""What `--check --ranks` says of large jobs. It is a model, from timed and counted parts."""

import re
import time

import yaml

from benchmarks.common import from_checkpoint, heading, row, scratch
from benchmarks.systems import checkpoint
from support.launch import python, run_mpi

_JOBS = [("w8", 256), ("w16", 256), ("w16", 4096)]
_FIGURES = {
    "Core-hours": r"about (\S+) core-hours",
    "Wall time": r"Time: +about (.*) on",
    "Warm-up": r"Warm-up: +(\S+)",
    "Efficiency": r"efficiency of (\S+)",
    "GB on a node of 64": r"Memory: +about (\S+) GB",
}


def large_jobs(options):
    heading("To 0.3 mHa, with no stages", "Ranks", *_FIGURES, "Seconds for `--check`")
    for name, ranks in _JOBS:
        with scratch() as folder:
            data = from_checkpoint(checkpoint(name), "three_body") | {"target_error": 3e-4}
            (folder / "in.yaml").write_text(yaml.safe_dump(data))
            command = python("-m", "pyqmc_mpi", folder / "in.yaml", "--check")
            command += ["--ranks", str(ranks), "--ranks-per-node", "64"]
            begun = time.perf_counter()
            said = run_mpi(None, command, timeout=600).stdout
            seconds = time.perf_counter() - begun
        row(name, ranks, *(re.search(figure, said)[1] for figure in _FIGURES.values()), seconds)
