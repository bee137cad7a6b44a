"""A molecule's SCF from starting moments."""

import numpy as np
import pytest
from pyscf import gto, scf

from pyqmc_mpi import InputError
from pyqmc_mpi.input import read_input
from pyqmc_mpi.meanfield.atomic_moments import mulliken_moments, polarised_density
from pyqmc_mpi.setup import build_determinants


def chain(moments, spacing, symbol="H", method=None, basis="sto-3g", **keys):
    atoms = [[symbol, 0, 0, spacing * place] for place in range(len(moments))]
    system = {"units": "bohr", "atoms": atoms, "moments": moments, **keys}
    orbitals = {"basis": basis, "method": method}
    settings = read_input({"system": system, "wavefunction": {"orbitals": orbitals}}).settings
    return build_determinants(settings.system, settings.wavefunction.orbitals)


def up_electrons_by_atom(found):
    """With one function on each of a few distant atoms."""
    return np.sum(found.expansion.orbitals[0, :, : found.system.up] ** 2, axis=1)


@pytest.mark.parametrize("method", [None, "hf", "pbe"])
def test_stretched_hydrogen_is_two_atoms(method):
    found = chain([-1, 1], 10.0, method=method)
    atom = scf.UHF(gto.M(atom="H 0 0 0", basis="sto-3g", spin=1, verbose=0)).kernel()
    assert found.energy == pytest.approx(2 * atom, abs=1e-6)
    assert up_electrons_by_atom(found) == pytest.approx([0, 1], abs=1e-3)
    assert not found.warnings


def test_an_order_that_is_not_the_lowest_is_kept():
    blocks, alternating = (chain(moments, 4.5) for moments in ([1, 1, -1, -1], [1, -1, 1, -1]))
    assert up_electrons_by_atom(blocks) == pytest.approx([1, 1, 0, 0], abs=0.05)
    assert blocks.energy > alternating.energy + 1e-3


def test_moments_that_the_scf_loses_are_named():
    (warning,) = chain([1, -1], 1.4).warnings
    assert "atom 1 began with 1 and ends with 0.00" in warning


def test_a_moment_is_at_most_the_valence():
    with pytest.raises(InputError, match="atom 1, Na, has a moment of 3, but only 1"):
        chain([3, -3], 8.0, "Na", basis="ccecp-cc-pvdz", ecp="ccecp")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_starting_density_has_the_moments_in_the_open_shells():
    name = "ccecp-cc-pvdz"
    mol = gto.M(atom="Fe 0 0 0; O 0 0 9; Mg 0 9 0", basis=name, ecp="ccecp", verbose=0)
    up, down = polarised_density(mol, np.array([2.0, -1.0, 0.5]))
    overlap = mol.intor("int1e_ovlp")
    assert mulliken_moments(mol, up - down, overlap) == pytest.approx([2, -1, 0.5])
    assert np.trace((up + down) @ overlap) == pytest.approx(mol.nelectron)
    assert np.diag((up - down) @ overlap)[mol.search_ao_label("Fe .d")].sum() > 1.95
