"""DMC sweeps in a cell: the electron gas, and diamond on splines."""

from functools import partial

from benchmarks import qmcpack, qmcpack_cell
from benchmarks.common import best, heading, microseconds, row, scratch, stored
from support.cases import trial_of
from support.periodic import DIAMOND, gas, solid

_WORK = 2e7  # sweeps times electrons squared, in one try
_WALKERS = 64
_TIMESTEP = 0.02
_ORBITALS = {"basis": "bfd-vdz", "spline_form": "plain", "spline_precision": "double"}
_CASES = {
    "Gas, rs = 1": gas(54, 1),
    "Diamond, 2x2x1": solid(DIAMOND, orbitals=_ORBITALS, supercell=[2, 2, 1]),
    "Diamond, 2x2x2": solid(DIAMOND, orbitals=_ORBITALS, supercell=[2, 2, 2]),
}


def _theirs(binary, trial, folder, count):
    """Timers for each driver, with the kind of T-moves that is fastest for it in molecules."""
    template = qmcpack_cell.template(trial, folder)
    keys = {"timestep": _TIMESTEP} | ({} if trial.system.is_gas else {"nonlocalmoves": "v3"})
    timer = partial(qmcpack.microseconds, binary, template, "dmc", count / 8, **keys)
    return [partial(timer, driver, 16) for driver in ("legacy", "batch")]


def sweeps(options):
    with_peer = qmcpack.is_available(options.qmcpack)
    heading("Microseconds per sweep", "Electrons", "pyqmc_mpi", "QMCPACK", "Ratio")
    with scratch() as folder:
        for name, setup in _CASES.items():
            trial = trial_of(setup)
            count = _WORK / trial.system.electrons**2
            ours = partial(
                microseconds, stored(trial, folder), "dmc", count, _WALKERS, timestep=_TIMESTEP
            )
            own, *others = best(
                ours, *(_theirs(options.qmcpack, trial, folder, count) if with_peer else ())
            )
            row(
                name,
                trial.system.electrons,
                own,
                *([min(others), min(others) / own] if others else ["", ""]),
            )
