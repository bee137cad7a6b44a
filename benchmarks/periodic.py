"""DMC sweeps in a cell: the electron gas, and diamond on splines."""

from functools import partial

from benchmarks import qmcpack, qmcpack_cell
from benchmarks.common import best, heading, row, scratch, stored
from benchmarks.large import TIMESTEP, WORK, dmc_microseconds, make_walkers
from support.cases import trial_of
from support.periodic import DIAMOND, gas, solid


def diamond(*supercell):
    """With the default orbitals, but on plain splines, which QMCPACK can be given."""
    return solid(DIAMOND, orbitals={"spline_form": "plain"}, supercell=list(supercell))


_SUPERCELLS = (2, 2, 1), (2, 2, 2), (4, 2, 2), (4, 4, 2), (4, 4, 4)
_CASES = {"Gas, rs = 1": gas(54, 1)} | {
    f"Diamond, {'x'.join(map(str, sides))}": diamond(*sides) for sides in _SUPERCELLS
}


def _beside_qmcpack(binary, trial, folder, ours):
    system = trial.system
    template = qmcpack_cell.template(trial, folder)
    count = WORK / 8 / system.electrons**2
    settings, theirs = qmcpack.fastest_dmc(
        binary, template, system.electrons, count, TIMESTEP, not system.is_gas
    )
    own, peer = best(ours, theirs)
    return own, peer, peer / own, settings


def sweeps(options):
    with_peer = qmcpack.is_available(options.qmcpack)
    heading(
        "Microseconds per sweep",
        "Electrons",
        "pyqmc_mpi",
        "QMCPACK",
        "Ratio",
        "QMCPACK's fastest settings",
    )
    for name, setup in _CASES.items():
        trial = trial_of(setup)
        with scratch() as folder:
            make_walkers(stored(trial, folder), folder / "start")
            ours = partial(dmc_microseconds, folder / "start", trial.system.electrons)
            if with_peer:
                row(
                    name,
                    trial.system.electrons,
                    *_beside_qmcpack(options.qmcpack, trial, folder, ours),
                )
            else:
                row(name, trial.system.electrons, *best(ours), "", "", "")
