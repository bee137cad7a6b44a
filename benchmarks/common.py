"""What the benchmarks share: their systems, our own timing, and tables."""

import json
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from pyqmc_mpi.storage.trial_file import write_trial
from support.cases import run
from support.launch import ROOT, environment, python

SHARED = ROOT.parent / "shared" / "benchmarks"
REPEATS = 3
VMC = {"proposal": "drift", "step_size": 0.05}
DMC = {"timestep": 0.01}
_AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2",
    "OPENBLAS_CORETYPE": "Haswell",
}


class MissingError(Exception):
    """A peer or a data folder that is not part of the project."""


def from_checkpoint(path, jastrow):
    """With the default cusp correction, which the peers' inputs do without."""
    return {"wavefunction": {"orbitals": {"file": str(path)}, "jastrow": jastrow}}


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def stored(trial, folder):
    """The input that loads `trial`."""
    write_trial(folder / "trial.h5", trial)
    return {"wavefunction": {"file": str(folder / "trial.h5")}}


def microseconds(setup, method, sweeps, walkers=256, **keys):
    """Per walker and sweep of a real run, as results.json has it: Python and sums included."""
    stage = {"walkers": walkers, "steps": max(int(sweeps / walkers), 1), "warmup": 20}
    stage |= (VMC if method == "vmc" else DMC) | keys
    (entry,) = run(setup, {method: stage})["stages"]
    return 1e6 * entry["core_seconds"] / entry["walker_sweeps"]


def seconds_of(work, *arguments):
    begun = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - begun


def best(*timers):
    """The least of several tries of each, taken in turn, so that all meet the same machine."""
    tries = [[timer() for timer in timers] for _ in range(REPEATS)]
    return [min(times) for times in zip(*tries, strict=True)]


def with_avx2(module):
    """The JSON that `module` prints when it is run with its kernels compiled for AVX2."""
    paths = {"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"}
    return json.loads(subprocess.check_output(python("-m", module), env=environment(_AVX2 | paths)))


def heading(*names):
    print("| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|", flush=True)


def row(*cells):
    texts = [
        f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in cells
    ]
    print("| " + " | ".join(texts) + " |", flush=True)
