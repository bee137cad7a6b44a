"""The exact energy of a determinant expansion with orthonormal orbitals, from PySCF's integrals."""

from math import comb

import numpy as np
from pyscf import ao2mo, gto

from pyqmc_mpi.ci.determinants import LARGEST_CI
from pyqmc_mpi.meanfield.molecule.solver import energy_and_fock
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.expansion import Expansion

_MOST_ACTIVE_ORBITALS = 40


def expansion_energy(mol: gto.Mole, orbitals: Floats, expansion: Expansion) -> float | None:
    """<D|H|D> / <D|D> in hartree, or None where it would be costly.

    `orbitals` (sets, functions, orbitals) are those of the expansion in the basis of `mol`.
    """
    if len(expansion.space) == 1:
        occupied = [
            orbitals[expansion.orbital_set(s)][:, expansion.space.leading(s)] for s in (0, 1)
        ]
        return energy_and_fock(mol, *occupied)[0]
    return _ci_energy(mol, orbitals[0], expansion) if len(orbitals) == 1 else None


def _ci_energy(mol: gto.Mole, orbitals: Floats, expansion: Expansion) -> float | None:
    """The energy of a CI expansion, with always doubly occupied orbitals as a frozen core."""
    from pyscf.fci import direct_spin1

    counts = np.bincount(np.hstack([expansion.up, expansion.down]).ravel())
    frozen = counts == 2 * len(expansion.space)
    core = np.flatnonzero(frozen)
    active = np.flatnonzero((counts > 0) & ~frozen)
    electrons = [expansion.space.strings(spin).shape[1] - len(core) for spin in (0, 1)]
    shape = [comb(len(active), count) for count in electrons]
    if not 0 < len(active) <= _MOST_ACTIVE_ORBITALS or shape[0] * shape[1] > LARGEST_CI:
        return None
    ci = np.zeros(shape)
    addresses = tuple(
        _addresses(expansion.space.occupations(spin), core, active) for spin in (0, 1)
    )
    ci[addresses] = expansion.coefficients * _core_signs(expansion, core)
    core_energy, fock = energy_and_fock(mol, orbitals[:, core], orbitals[:, core])
    varying = orbitals[:, active]
    # Small bases are transformed in memory, which needs no scratch file.
    source = mol.intor("int2e", aosym="s8") if mol.nao <= 150 else mol
    one_body = varying.T @ fock @ varying
    two_body = ao2mo.full(source, varying)
    ci /= np.linalg.norm(ci)
    return core_energy + float(direct_spin1.energy(one_body, two_body, ci, len(active), electrons))


def _addresses(occupied: Integers, core: Integers, active: Integers) -> Integers:
    """Each string's place in PySCF's order: sum_k C(p_k, k), with p_k its k-th active orbital."""
    places = np.searchsorted(active, occupied[~np.isin(occupied, core)]).reshape(len(occupied), -1)
    return np.array([sum(comb(p, k) for k, p in enumerate(row, 1)) for row in places.tolist()])


def _core_signs(expansion: Expansion, core: Integers) -> Floats:
    """(determinants,): the sign from moving the core orbitals ahead of the active ones."""
    occupied = np.hstack([expansion.up, expansion.down])
    cores_above = len(core) - np.searchsorted(core, occupied)
    return np.asarray((-1.0) ** np.where(np.isin(occupied, core), 0, cores_above).sum(axis=1))
