"""Pseudopotentials against PySCF's integrals and full CI."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyscf import cc, gto, scf

from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.trial_file import read_trial, write_trial
from support.cases import WATER, bare_file, diatomic, difference, molecule, run, trial_of
from validation.rows import near


def bare_atoms():
    for symbol, cap in [("Na", 3e-5), ("Si", 5e-4), ("Fe", 1e-2)]:
        results = run(
            molecule(symbol, "ccecp-cc-pvtz", "none", ecp="ccecp"), {"vmc": {"steps": 3000}}
        )
        yield near(f"{symbol}, ccECP, bare", results["energy"], results["determinant_energy"], cap)


def nonlocal_part():
    for symbol, spin, cap, steps in [("Si", 2, 1e-3, 12000), ("Fe", 4, 3e-2, 3000)]:
        keys = {"atom": f"{symbol} 0 0 0", "basis": "ccecp-cc-pvdz", "spin": spin, "verbose": 0}
        cores, channels = gto.basis.load_ecp("ccecp", symbol)
        projectors = gto.M(ecp={symbol: [cores, [c for c in channels if c[0] >= 0]]}, **keys)
        with tempfile.TemporaryDirectory() as folder:
            field = scf.UHF(gto.M(ecp="ccecp", **keys))
            field.chkfile = str(Path(folder, "scf.chk"))
            integral = np.sum(field.run().make_rdm1() * projectors.intor("ECPscalar"))
            (stage,) = run(bare_file(field.chkfile), {"vmc": {"steps": steps}})["stages"]
        yield near(f"{symbol}, non-local part", stage["components"]["nonlocal"], integral, cap)


def _full_ci(atoms, basis):
    mol = gto.M(
        atom=[(a[0], a[1:]) for a in atoms],
        unit="bohr",
        basis=basis,
        ecp="bfd",
        symmetry=True,
        verbose=0,
    )
    field = scf.RHF(mol).run()
    return field.e_tot, cc.CCSD(field).run().e_corr  # which is full CI, for two electrons


def lih():
    """The correlation energy is extrapolated as 1/X^3 from the quadruple and quintuple bases.

    Half of that extrapolation is taken as its error.
    """
    atoms = diatomic("Li", "H", 3.015)
    (_, four) = _full_ci(atoms, "bfd-vqz")
    (mean_field, five) = _full_ci(atoms, "bfd-v5z")
    correlation = (125 * five - 64 * four) / 61
    limit = Estimate(mean_field + correlation, abs(correlation - five) / 2)
    # With one determinant the localisation error is 0.6 mHa; it is of second order in that of Psi.
    active = {
        "basis": "bfd-vtz",
        "method": "casscf",
        "active_space": {"electrons": 2, "orbitals": 5},
    }
    stages = (
        {"optimize": {"parameters": ["jastrow", "csf", "orbitals"]}},
        {"dmc": {"target_error": 1e-4}},
    )
    energy = run(molecule(atoms, active, ecp="bfd"), *stages)["energy"]
    yield near("LiH, BFD, zero step, against full CI", energy, limit, 1e-4)


def separation():
    """Both have the Jastrow factor that was optimised for one molecule."""
    one = molecule(WATER, "ccecp-cc-pvdz", "two_body", ecp="ccecp")
    with tempfile.TemporaryDirectory() as folder:
        stage = {"dmc": {"timestep": 0.05, "target_error": 4e-4}}
        single = run(one, {"optimize": {}}, stage, folder=folder)["energy"]
        path = Path(folder, "wavefunction.h5")
        pair = trial_of(
            molecule(
                WATER + [[s, x + 60, y, z] for s, x, y, z in WATER], "ccecp-cc-pvdz", ecp="ccecp"
            )
        )
        write_trial(path, replace(pair, jastrow=read_trial(path).jastrow))
        double = run(
            {"wavefunction": {"file": str(path)}}, {"dmc": {"timestep": 0.05, "target_error": 8e-4}}
        )["energy"]
    yield near(
        "Two far waters minus twice one, T-moves, step 0.05",
        difference(double, single, 2),
        0,
        1.2e-3,
    )
