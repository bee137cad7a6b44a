"""DMC of 16 to 256 electrons beside QMCPACK: ccECP, T-moves, and each code's three-body term.

Run as a module, it prints our times for the instruction set that the environment selects.
"""

import json
import math
import time
from functools import partial

from benchmarks import qmcpack
from benchmarks.common import (
    MissingError,
    best,
    from_checkpoint,
    heading,
    row,
    scratch,
    with_avx2,
)
from benchmarks.systems import LARGE, checkpoint
from pyqmc_mpi.dmc.driver import default_interval
from pyqmc_mpi.simd.compiler import HAS_AVX512
from pyqmc_mpi.storage.trial_file import read_trial
from support.cases import run

TIMESTEP = 0.02
_WALKERS = 64
WORK = 4e6  # sweeps times electrons squared, in one of our tries; QMCPACK does an eighth


def make_walkers(setup, folder):
    """Near Psi^2, for `dmc_microseconds` to start from. Gives the results."""
    return run(setup, {"vmc": {"walkers": 8, "warmup": 0, "steps": 1}}, folder=folder)


def _start(name, folder):
    """Gives the seconds that the set-up took, and the electrons."""
    setup = from_checkpoint(checkpoint(name), "three_body")
    begun = time.perf_counter()
    results = make_walkers(setup, folder)
    return time.perf_counter() - begun, results["system"]["up"] + results["system"]["down"]


def dmc_microseconds(folder, electrons):
    interval = default_interval(read_trial(folder / "wavefunction.h5").system, TIMESTEP)
    steps = interval * math.ceil(WORK / electrons**2 / _WALKERS / interval)
    stage = {"walkers": _WALKERS, "timestep": TIMESTEP, "warmup": 0, "steps": steps}
    (entry,) = run({"start_from": str(folder)}, {"dmc": stage})["stages"]
    return 1e6 * entry["core_seconds"] / entry["walker_sweeps"]


def sweeps(options):
    with_peer = qmcpack.is_available(options.qmcpack)
    heading(
        "System",
        "Electrons",
        "Start-up, s",
        "Microseconds per sweep",
        "QMCPACK",
        "Ratio",
        "QMCPACK's fastest settings",
    )
    times = {}
    with scratch() as folder:
        if with_peer:
            qmcpack.copy_inputs(folder, "large/qmcpack")
        _start(LARGE[0], folder / "compiled")
        for name in LARGE:
            seconds, electrons = _start(name, folder / name)
            ours = partial(dmc_microseconds, folder / name, electrons)
            if with_peer:
                count = WORK / 8 / electrons**2
                template = folder / f"{name}.xml"
                settings, theirs = qmcpack.fastest_dmc(
                    options.qmcpack, template, electrons, count, TIMESTEP
                )
                times[name], peer = best(ours, theirs)
                beside = peer, peer / times[name], settings
            else:
                (times[name],) = best(ours)
                beside = "", "", ""
            row(name, electrons, seconds, times[name], *beside)
    exponent = math.log(times["w32"] / times["w8"]) / math.log(4)
    print(f"\nFrom 64 to 256 electrons, our time grows as N^{exponent:.2f}.")


def _own_times():
    with scratch() as folder:
        electrons = {name: _start(name, folder / name)[1] for name in LARGE}
        times = best(*(partial(dmc_microseconds, folder / name, electrons[name]) for name in LARGE))
    return dict(zip(LARGE, times, strict=True))


def avx2(options):
    if not HAS_AVX512:  # the native build is then the AVX2 one
        raise MissingError("a CPU with AVX-512")
    native = _own_times()
    heading("Microseconds per sweep", "Native", "AVX2", "Ratio")
    for name, narrow in with_avx2("benchmarks.large").items():
        row(name, native[name], narrow, narrow / native[name])


if __name__ == "__main__":
    print(json.dumps(_own_times()))
