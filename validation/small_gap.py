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
from validation.rows import Row, near, shown

_ATOMS = diatomic("Na", "Na", 5.82)
_BASIS = "ccecp-aug-cc-pvdz"
_NA2 = molecule(_ATOMS, _BASIS, "none", ecp="ccecp")
_TIMESTEP = 0.2
_USUAL_WARMUP = 20.0  # 1/hartree
_SPAN = 50  # steps over which the energy after a warm-up is averaged


def _full_ci_gap():
    """From the ground state to the next singlet of the same symmetry."""
    atoms = [(symbol, position) for symbol, *position in _ATOMS]
    mol = gto.M(atom=atoms, unit="bohr", basis=_BASIS, ecp="ccecp", symmetry="D2h", verbose=0)
    energies, _ = fci.FCI(scf.RHF(mol).run(), singlet=True).kernel(nroots=2)
    return energies[1] - energies[0]


def _record(**keys):
    with tempfile.TemporaryDirectory() as folder:
        run(_NA2, {"dmc": {"timestep": _TIMESTEP} | keys}, folder=folder)
        return Record.from_tree(records(Path(folder))[0])


def _left_after(record, warmup):
    """The energy of the _SPAN steps after `warmup`, less that of all the steps after those."""
    energies = record.series.rows[:, column.ENERGY] / record.series.rows[:, column.WEIGHT]
    later = block_means(energies[record.warmup + _SPAN :], _SPAN)
    excess = energies[warmup : warmup + _SPAN].mean() - later.mean()
    return {"value": excess, "error": later.std(ddof=1) * np.sqrt(1 + 1 / len(later))}


def na2():
    large = _record(walkers=65536, steps=1200)
    expected = 1 / _full_ci_gap()
    measured = large.relaxation_time
    yield Row(
        "Na2, relaxation time against 1/gap of full CI",
        f"{expected:.1f}, within 30 %",
        f"{measured:.1f}",
        abs(measured / expected - 1) <= 0.3,
    )
    early = _left_after(large, round(_USUAL_WARMUP / _TIMESTEP))
    visible = early["value"] > 3 * early["error"]
    yield Row("Na2, energy left after 20/hartree", "3 sigma above 0", shown(early), visible)
    check = f"Na2, energy left after the chosen warm-up, {large.warmup * _TIMESTEP:.0f}/hartree"
    yield near(check, _left_after(large, large.warmup), 0, 3e-4)
    small = _record(walkers=8, steps=2_000_000)
    reference = vars(average(large).energy.estimate)
    found = average(small)
    usual = average(replace(small, relaxation_sums=relaxation.no_sums()))
    check = (
        f"Na2, 8 walkers minus 65,536, with a window of {found.window * _TIMESTEP:.0f}/hartree "
        f"({shown(difference(vars(usual.energy.estimate), reference))} with "
        f"{usual.window * _TIMESTEP:.0f}/hartree)"
    )
    yield near(check, difference(vars(found.energy.estimate), reference), 0, 3e-4)
