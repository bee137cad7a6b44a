"""Geometries in other programs' forms give the Hartree-Fock energy that PySCF finds for them."""

from pathlib import Path

import pytest
from pyscf import gto, scf

from formats.test_xyz_dialects import QM9_TAIL
from pyqmc_mpi.setup import build_determinants

HYDROXIDE = "O 0 0 0\nH 0 0 0.964\n"
WATER = "O 0 0 0.117\nH 0 0.757 -0.469\nH 0 -0.757 -0.469\n"
ZMATRIX = "O\nH 1 0.96\nH 1 0.96 2 104.5\n"


@pytest.mark.parametrize(
    ("text", "atoms", "charge"),
    [
        (f"2\n-1 1\n{HYDROXIDE}", HYDROXIDE, -1),
        (f"3\ngdb 3\t799.58\n{WATER}{QM9_TAIL}", WATER, 0),
        (ZMATRIX, ZMATRIX, 0),
    ],
    ids=["charge line", "QM9", "Z-matrix"],
)
def test_energy_and_electrons(read, text, atoms, charge):
    Path("m.xyz").write_text(text)
    orbitals = "wavefunction: {orbitals: {basis: ccecp-cc-pvdz}}"
    settings = read(f"system: {{xyz: m.xyz, ecp: ccecp}}\n{orbitals}").settings
    built = build_determinants(settings.system, settings.wavefunction.orbitals)
    mol = gto.M(atom=atoms, basis="ccecp-cc-pvdz", ecp="ccecp", charge=charge, verbose=0)
    assert (built.system.up, built.system.down) == (4, 4)
    assert built.energy == pytest.approx(scf.RHF(mol).kernel(), abs=1e-7)
