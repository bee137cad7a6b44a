"""Pseudopotentials by name and from files, and their match with the basis."""

import numpy as np
import pytest
from pyscf import scf

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import EcpFile
from support.orbitals import WATER, build, diatomic, pyscf_molecule

MODEL = """# A model potential.
ECP
li nelec 2
Li ul
1  5.0   1.0
3  4.0   5.0D0
2  3.0  -2.0
Li S
2  1.5   7.0
END
"""


def with_file(tmp_path, text, encoding="utf-8"):
    (tmp_path / "li.ecp").write_text(text, encoding=encoding)
    return build(diatomic("Li", "H", 3.0), {"ecp": EcpFile(file=tmp_path / "li.ecp")})


@pytest.mark.parametrize(
    ("atoms", "name", "basis", "counts"),
    [
        ([("Na", 0, 0, 0)], "ccecp", "ccecp-cc-pvtz", (1, 0)),
        ([("Si", 0, 0, 0)], "ccecp", "ccecp-cc-pvtz", (3, 1)),
        (diatomic("Li", "H", 3.0), "bfd", "bfd-vtz", (1, 1)),
    ],
)
def test_library_potentials_get_their_own_basis(atoms, name, basis, counts):
    built = build(atoms, {"ecp": name})
    mol = pyscf_molecule(atoms, basis=basis, ecp=name, spin=counts[0] - counts[1])
    assert (built.system.up, built.system.down) == counts
    assert (built.resolved.basis, built.warnings) == (basis, ())
    assert built.energy == pytest.approx(scf.RHF(mol).kernel(), abs=2e-4 if counts[0] > 2 else 1e-8)


def test_all_electron_and_ecp_atoms_mix():
    built = build(WATER, {"ecp": {"O": "ccecp"}}, basis={"H": "sto-3g"})
    assert [atom.cusp for atom in built.system.atoms] == [0, 1, 1]
    assert built.resolved.basis == {"O": "ccecp-cc-pvtz", "H": "sto-3g"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_true_powers(tmp_path, encoding):
    built = with_file(tmp_path, MODEL, encoding)
    lithium, hydrogen = built.system.atoms
    expected = [[-1, -1, 5, 1], [-1, 1, 4, 5], [-1, 0, 3, -2], [0, 0, 1.5, 7]]
    assert np.array_equal(lithium.ecp.terms, expected)
    assert (lithium.charge, hydrogen.ecp) == (1, None)


def test_a_divergent_potential_is_flagged(tmp_path):
    built = with_file(tmp_path, MODEL.replace("1  5.0   1.0\n", ""))
    assert any("diverges" in warning for warning in built.warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7.0", "3+4", "line 9"),
        ("7.0", "nan", "not finite"),
        ("nelec 2", "nelec 3", "removes 3 electrons"),
        ("li nelec 2\n", "", "Li nelec N"),
        ("Li S", "Li Q", "line 8"),
    ],
)
def test_bad_files_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        with_file(tmp_path, MODEL.replace(old, new))


@pytest.mark.parametrize(
    ("symbol", "ecp", "basis", "message"),
    [
        ("O", "ccecp", "cc-pvtz", "O with 0 core electrons removed, but the system removes 2"),
        ("O", None, "bfd-vtz", "O with 2 core electrons removed, but the system removes 0"),
        ("Si", "ccecp-he", "ccecp-cc-pvdz", "Si with 10 .* removes 2"),
        ("I", None, "def2-svp", "I with 28 .* removes 0"),
        ("O", "nonsense", None, "no ECP named"),
        ("O", "O nelec 2\nO ul\n2 1.0 1+1", None, "no ECP named"),
        ("Fr", "ccecp", None, "no ECP for Fr"),
    ],
)
def test_mismatches_are_refused(symbol, ecp, basis, message):
    with pytest.raises(InputError, match=message):
        build(symbol, {"ecp": ecp}, basis=basis)
