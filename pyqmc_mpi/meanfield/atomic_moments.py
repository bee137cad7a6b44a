"""Moments on the atoms of a Gaussian basis: the density that starts an SCF, and where it ends."""

import numpy as np
from pyscf import gto, scf
from scipy.linalg import eigh

from pyqmc_mpi.system import Floats

_FULL_SHELLS = 1e-3  # their weight beside that of the open ones, so that any atom takes a moment
_STATED = 0.5  # a smaller starting moment is not expected to last
_KEPT = 0.1


def polarised_density(mol: gto.Mole, moments: Floats) -> Floats:
    """(2, functions, functions): the free atoms, with `moments` (atoms,) in their open shells.

    A natural orbital of occupation n takes a share of the moment in proportion to min(n, 2 - n).
    """
    total = np.asarray(scf.hf.init_guess_by_atom(mol))
    overlap = mol.intor("int1e_ovlp")
    excess = np.zeros_like(total)
    for moment, (*_, first, end) in zip(moments, mol.aoslice_by_atom(), strict=True):
        if moment:
            block = np.s_[first:end, first:end]
            metric = overlap[block]
            counts, orbitals = eigh(metric @ total[block] @ metric, metric)
            shares = np.minimum(counts, 2 - counts).clip(0) + _FULL_SHELLS * counts
            excess[block] = orbitals * (moment * shares / shares.sum()) @ orbitals.T
    return np.array([(total + excess) / 2, (total - excess) / 2])


def mulliken_moments(mol: gto.Mole, excess: Floats, overlap: Floats) -> Floats:
    """(atoms,), from the up less the down density matrix, with any leading axis of k-points."""
    each = np.einsum("...ij,...ji->...i", excess, overlap).real.reshape(-1, mol.nao).mean(axis=0)
    return np.array([each[first:end].sum() for *_, first, end in mol.aoslice_by_atom()])


def lost_moment_warnings(start: Floats, found: Floats) -> list[str]:
    """For an SCF that ends in another magnetic order than it began with."""
    lost = (abs(start) >= _STATED) & (np.sign(start) * found < _KEPT)
    if not lost.any():
        return []
    atom = int(lost.argmax())
    return [
        f"the SCF did not keep the `moments`: atom {atom + 1} began with {start[atom]:g} and ends "
        f"with {round(found[atom], 2) + 0:.2f}, by Mulliken's count"
    ]
