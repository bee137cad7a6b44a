"""A VMC sweep with the forces on all nuclei, over one without."""

from functools import partial

from benchmarks.common import best, from_checkpoint, heading, microseconds, row, scratch, stored
from benchmarks.systems import checkpoint
from support.cases import WATER, molecule, trial_of

_WORK = 2e6  # sweeps times electrons squared, in one try
_WALKERS = 32


def _cases():
    yield "Water", molecule(WATER, "ccecp-cc-pvdz", ecp="ccecp")
    for name in ("w4", "w8", "w16"):
        yield f"{name[1:]} waters", from_checkpoint(checkpoint(name), "three_body")
    yield "Benzene, all electrons", from_checkpoint(checkpoint("bz"), "three_body")


def sweeps(options):
    heading("Microseconds per sweep", "Atoms", "Plain", "With forces", "Ratio")
    for name, setup in _cases():
        trial = trial_of(setup)
        count = max(_WORK / trial.system.electrons**2, 20 * _WALKERS)
        with scratch() as folder:
            plain = stored(trial, folder)
            inputs = plain, plain | {"observables": {"forces": True}}
            times = best(*(partial(microseconds, one, "vmc", count, _WALKERS) for one in inputs))
        row(name, len(trial.system.atoms), *times, times[1] / times[0])
