"""Speed per core beside QMCPACK and PyQMC: the same orbitals, and E_L at every sweep."""

import subprocess
from functools import partial
from pathlib import Path

from benchmarks import common, ecp_water, qmcpack
from benchmarks.common import MissingError, best, from_checkpoint, heading, row, scratch
from benchmarks.systems import checkpoint
from pyqmc_mpi.statistics import reblock
from support.cases import example, run
from support.launch import environment

_NAMES = {"lih": "LiH", "h2o": "Water", "bz": "Benzene"}
_SWEEPS = {"lih": 1e6, "h2o": 2e5, "bz": 2.4e4}  # ours; QMCPACK makes a tenth
_DRIVERS = {"vmc": [("batch", 32), ("legacy", 1)], "dmc": [("batch", 32), ("legacy", 32)]}
_CASES = [
    *((system, "vmc", 2) for system in _NAMES),
    *((system, method, 3) for system in ("h2o", "bz") for method in ("vmc", "dmc")),
]


def _compare(label, setup, binary, template, method, sweeps, **more):
    """With no `template`, our time alone."""
    timers = [
        partial(qmcpack.microseconds, binary, template, method, sweeps / 10, *driver, **more)
        for driver in (_DRIVERS[method] if template else ())
    ]
    *theirs, ours = best(*timers, partial(common.microseconds, setup, method, sweeps))
    row(label, ours, *([*theirs, min(theirs) / ours] if template else ["", "", ""]))


def sweeps(options):
    with_peer = qmcpack.is_available(options.qmcpack)
    heading("Microseconds per sweep", "pyqmc_mpi", "QMCPACK, batched", "legacy", "Ratio")
    with scratch() as folder:
        if with_peer:
            qmcpack.copy_inputs(folder)
        for system, method, bodies in _CASES:
            setup = from_checkpoint(checkpoint(system), {2: "two_body", 3: "three_body"}[bodies])
            label = f"{_NAMES[system]}, {method.upper()}, {bodies}-body"
            template = folder / f"{system}_j{bodies}_batch32.xml" if with_peer else None
            _compare(label, setup, options.qmcpack, template, method, _SWEEPS[system])
        orbitals, field = ecp_water.solve(folder)
        template = ecp_water.qmcpack_template(folder, orbitals, field) if with_peer else None
        setup = from_checkpoint(orbitals, "three_body")
        label = "Water, ccECP, DMC with T-moves, 3-body"
        _compare(label, setup, options.qmcpack, template, "dmc", 1e5, nonlocalmoves="v1")


def _qmcpack_cost(blocks):
    """Core-seconds to an error of 0.1 mHa."""
    error = reblock(blocks["LocalEnergy"], blocks["BlockWeight"]).estimate.error
    return float(blocks["BlockCPU"].sum()) * (error / 1e-4) ** 2


def time_to_error(options):
    """QMCPACK has the best of its VMC time steps, and of its forms of the radial functions."""
    heading("Li2, core-seconds to 0.1 mHa", "pyqmc_mpi", "QMCPACK", "Ratio")
    with scratch() as folder:
        qmcpack.copy_inputs(folder)
        splined = folder / "li2_vmc.xml"
        settings = [
            (template, *driver)
            for template in (splined, qmcpack.with_analytic_radials(splined))
            for driver in _DRIVERS["dmc"]
        ]
        template, driver, walkers = min(
            settings, key=lambda s: qmcpack.microseconds(options.qmcpack, s[0], "vmc", 5e4, *s[1:])
        )
        start = qmcpack.vmc(driver, walkers, 1000, 40, timestep=0.2, warmup=500)
        blocks = qmcpack.execute(
            options.qmcpack,
            template,
            driver,
            [start, qmcpack.dmc(driver, walkers, 2000, 50, warmup=1200)],
        )
    stages = {"vmc": {"steps": 20000}}, {"dmc": {"timestep": 0.01, "walkers": 256, "steps": 100000}}
    for entry, theirs in zip(
        run(example("li2_unr"), *stages)["stages"], map(_qmcpack_cost, blocks), strict=True
    ):
        ours = 1e8 / entry["efficiency"]
        row(entry["kind"].upper(), ours, theirs, theirs / ours)


def _pyqmc_microseconds(python, *arguments):
    if python is None:
        raise MissingError("a Python with PyQMC: --pyqmc PATH")
    command = [
        python,
        "-W",
        "ignore",
        Path(__file__).with_name("time_pyqmc.py"),
        *map(str, arguments),
    ]
    done = subprocess.run(command, env=environment(), stdout=subprocess.PIPE, text=True, check=True)
    return float(done.stdout.split()[-1])


def pyqmc(options):
    """Two-body Jastrow factors. PyQMC's other orbital evaluator, in Numba, fails on these bases."""
    heading("Microseconds per sweep", "pyqmc_mpi", "PyQMC", "Ratio")
    with scratch() as folder:
        cases = [(f"{_NAMES[s]}, VMC", checkpoint(s), "vmc", _SWEEPS[s]) for s in _NAMES]
        for label, orbitals, method, count in [
            *cases,
            ("Water, ccECP, DMC", ecp_water.solve(folder)[0], "dmc", 4e4),
        ]:
            walkers = 250 if count < 3e4 else 1000
            theirs = _pyqmc_microseconds(
                options.pyqmc, orbitals, method, walkers, max(int(count / walkers / 30), 3)
            )
            (ours,) = best(
                partial(common.microseconds, from_checkpoint(orbitals, "two_body"), method, count)
            )
            row(label, ours, theirs, theirs / ours)
