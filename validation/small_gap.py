"""Na2 with a bare determinant, whose DMC relaxes about three times more slowly than is usual."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyscf import fci, gto, scf

from pyqmc_mpi.estimators import relaxation
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.statistics import block_means
from support.cases import diatomic, difference, molecule, run
from support.harness import records
from validation.rows import Row, measured, near

_ATOMS = diatomic("Na", "Na", 5.82)
_BASIS = "ccecp-aug-cc-pvdz"
_NA2 = molecule(_ATOMS, _BASIS, "none", ecp="ccecp")
_TIMESTEP = 0.2
_USUAL_WARMUP = 20.0  # 1/hartree
_SPAN = 50  # steps over which the energy after a warm-up is averaged
_WALKERS = 65536
_SEEDS = range(2, 10)  # of further starts: the noise of one is as large as the energy that is left


def _full_ci_gap():
    """From the ground state to the next singlet of the same symmetry."""
    atoms = [(symbol, position) for symbol, *position in _ATOMS]
    mol = gto.M(atom=atoms, unit="bohr", basis=_BASIS, ecp="ccecp", symmetry="D2h", verbose=0)
    energies, _ = fci.FCI(scf.RHF(mol).run(), singlet=True).kernel(nroots=2)
    return energies[1] - energies[0]


def _record(seed=1, **keys):
    with tempfile.TemporaryDirectory() as folder:
        run(_NA2, {"dmc": {"timestep": _TIMESTEP} | keys}, seed=seed, folder=folder)
        return Record.from_tree(records(Path(folder))[0])


def _energies(record):
    return record.series.rows[:, column.ENERGY] / record.series.rows[:, column.WEIGHT]


def _left_after(warmup, long, *short):
    """The energy of the _SPAN steps after `warmup` in all runs, less the `long` run's later one."""
    later = block_means(_energies(long)[long.warmup + _SPAN :], _SPAN)
    early = [_energies(record)[warmup : warmup + _SPAN].mean() for record in (long, *short)]
    error = later.std(ddof=1) * np.sqrt(1 / len(early) + 1 / len(later))
    return {"value": np.mean(early) - later.mean(), "error": error}


def na2():
    large = _record(walkers=_WALKERS, steps=1200)
    expected = 1 / _full_ci_gap()
    time = large.relaxation_time
    check = "Na2, relaxation time against 1/gap of full CI"
    tolerance = 0.3 * expected
    holds = abs(time - expected) <= tolerance
    yield Row(check, holds, time, expected=round(expected, 1), tolerance=round(tolerance, 1))
    usual_warmup = round(_USUAL_WARMUP / _TIMESTEP)
    starts = [_record(seed, walkers=_WALKERS, warmup=usual_warmup, steps=_SPAN) for seed in _SEEDS]
    early = _left_after(usual_warmup, large, *starts)
    yield measured("Na2, energy left after 20/hartree", early, None)
    check = "Na2, energy left after the chosen warm-up"
    notes = {"warm-up": large.warmup * _TIMESTEP}
    yield near(check, _left_after(large.warmup, large), 0, 3e-4, notes=notes)
    small = _record(walkers=8, steps=2_000_000)
    reference = vars(average(large).energy.estimate)
    found = average(small)
    usual = average(replace(small, relaxation_sums=relaxation.no_sums()))
    notes = {
        "window": found.window * _TIMESTEP,
        "usual window": usual.window * _TIMESTEP,
        "with that": difference(vars(usual.energy.estimate), reference),
    }
    bias = difference(vars(found.energy.estimate), reference)
    yield near("Na2, 8 walkers minus 65,536", bias, 0, 3e-4, notes=notes)
