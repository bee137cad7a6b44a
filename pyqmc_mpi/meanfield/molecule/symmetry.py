"""The abelian point group of a molecule where it stands, for PySCF's symmetry-adapted solvers."""

import numpy as np
from pyscf import gto, symm

from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.point_group import AbelianGroup, abelian_group, centre_of_charge

# In bohr. Far below PySCF's own, because orbitals of two irreps are only as orthogonal as this.
_TOLERANCE = 1e-8


def add_symmetry(mol: gto.Mole, system: System) -> None:
    """Give `mol` its largest subgroup of D2h, in the input's axes where possible."""
    group = abelian_group(system, _TOLERANCE)
    centre = centre_of_charge(system)
    if group.name == "C1":
        return
    try:
        mol.symm_orb, mol.irrep_id = symm.symm_adapted_basis(mol, group.name, centre, group.axes)
    except symm.PointGroupSymmetryError:  # It pairs atoms by rounding, which can fail on a tie.
        return
    mol.irrep_name = [symm.irrep_id2name(group.name, irrep) for irrep in mol.irrep_id]
    mol.symmetry = mol.groupname = mol.topgroup = group.name
    mol._symm_orig = centre
    mol._symm_axes = group.axes


def group_in_use(mol: gto.Mole) -> AbelianGroup:
    """The group that `add_symmetry` gave to `mol`."""
    if mol.symmetry:
        return AbelianGroup(mol.groupname, mol._symm_axes)
    return AbelianGroup("C1", np.eye(3))


def orbital_irreps(mol: gto.Mole, orbitals: Floats) -> Integers:
    """(orbitals,): PySCF's number for the irrep of each column; all 0 without symmetry."""
    if not mol.symmetry:
        return np.zeros(orbitals.shape[1], dtype=np.int64)
    weights = [np.linalg.norm(adapted.T @ orbitals, axis=0) for adapted in mol.symm_orb]
    return np.asarray(np.array(mol.irrep_id, dtype=np.int64)[np.argmax(weights, axis=0)])
