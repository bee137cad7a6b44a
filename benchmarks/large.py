"""DMC of 16 to 256 electrons beside QMCPACK: ccECP, T-moves, and each code's three-body term.

Run as a module, it prints our times for the instruction set that the environment selects.
"""

import json
import math
import time
from functools import partial

import numpy as np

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

_TIMESTEP = 0.02
_WALKERS = 64
_WORK = 4e6  # sweeps times electrons squared, in one of our tries; QMCPACK does an eighth
# QMCPACK's driver, walkers, kind of T-moves, and rank of delayed updates. The fastest counts.
_SETTINGS = [
    ("batch", 64, "v3", 1),
    ("batch", 16, "v1", 1),
    ("batch", 16, "v3", 1),
    ("batch", 4, "v3", 1),
    ("batch", 4, "v3", 16),
    ("legacy", 4, "v3", 1),
    ("legacy", 4, "v3", 16),
]
_MOST_ELECTRONS = 5000  # of all its walkers together: more only fall out of the cache


def _start(name, folder):
    """Make walkers near Psi^2. Gives the seconds that the set-up took, and the electrons."""
    setup = from_checkpoint(checkpoint(name), "three_body")
    begun = time.perf_counter()
    results = run(setup, {"vmc": {"walkers": 8, "warmup": 0, "steps": 1}}, folder=folder)
    return time.perf_counter() - begun, results["system"]["up"] + results["system"]["down"]


def _ours(folder, electrons):
    interval = default_interval(read_trial(folder / "wavefunction.h5").system, _TIMESTEP)
    steps = interval * math.ceil(_WORK / electrons**2 / _WALKERS / interval)
    stage = {"walkers": _WALKERS, "timestep": _TIMESTEP, "warmup": 0, "steps": steps}
    (entry,) = run({"start_from": str(folder)}, {"dmc": stage})["stages"]
    return 1e6 * entry["core_seconds"] / entry["walker_sweeps"]


def _theirs(binary, template, electrons, driver, walkers, t_moves, delay):
    orbitals = template.with_suffix(".wfj.xml")
    text = orbitals.read_text()
    delay = min(delay, electrons // 2)
    orbitals.write_text(
        text.replace("<slaterdeterminant>", f'<slaterdeterminant delay_rank="{delay}">')
    )
    steps = max(math.ceil(_WORK / 8 / electrons**2 / walkers / 4), 2)
    sections = [
        qmcpack.vmc(driver, walkers, 1, 1, timestep=0.3, warmup=10),
        qmcpack.dmc(driver, walkers, 4, steps, _TIMESTEP, warmup=1, nonlocalmoves=t_moves),
    ]
    blocks = qmcpack.execute(binary, template, driver, sections)[-1]
    orbitals.write_text(text)
    return 1e6 * float(np.median(blocks["BlockCPU"] / blocks["BlockWeight"]))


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
            ours = partial(_ours, folder / name, electrons)
            if with_peer:
                theirs = partial(_theirs, options.qmcpack, folder / f"{name}.xml", electrons)
                tried = [s for s in _SETTINGS if s[1] * electrons <= _MOST_ELECTRONS]
                fastest = min(tried, key=lambda settings: theirs(*settings))
                times[name], peer = best(ours, partial(theirs, *fastest))
                beside = peer, peer / times[name], " ".join(map(str, fastest))
            else:
                (times[name],) = best(ours)
                beside = "", "", ""
            row(name, electrons, seconds, times[name], *beside)
    exponent = math.log(times["w32"] / times["w8"]) / math.log(4)
    print(f"\nFrom 64 to 256 electrons, our time grows as N^{exponent:.2f}.")


def _own_times():
    with scratch() as folder:
        electrons = {name: _start(name, folder / name)[1] for name in LARGE}
        times = best(*(partial(_ours, folder / name, electrons[name]) for name in LARGE))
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
