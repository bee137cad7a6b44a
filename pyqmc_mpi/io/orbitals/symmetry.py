"""The abelian point group of a molecule where it stands, for PySCF's symmetry-adapted solvers."""

from itertools import product

import numpy as np
from pyscf import gto, symm

from pyqmc_mpi.system import Floats, System

# In bohr. Far below PySCF's own, because orbitals of two irreps are only as orthogonal as this.
_TOLERANCE = 1e-8
Signs = tuple[int, ...]


def add_symmetry(mol: gto.Mole, system: System) -> None:
    """Give `mol` its largest subgroup of D2h, about the input's own axes if they do as well."""
    centre = system.charges @ system.positions / system.charges.sum()
    frames = [np.eye(3)]
    if len(_operations(system, centre, frames[0])) < 8:
        frames += _principal_frames(system)
    axes = max(frames, key=lambda frame: len(_operations(system, centre, frame)))
    name, axes = _standard_setting(_operations(system, centre, axes), axes)
    if name == "C1":
        return
    try:
        mol.symm_orb, mol.irrep_id = symm.symm_adapted_basis(mol, name, centre, axes)
    except symm.PointGroupSymmetryError:  # It pairs atoms by rounding, which can fail on a tie.
        return
    mol.irrep_name = [symm.irrep_id2name(name, irrep) for irrep in mol.irrep_id]
    mol.symmetry = mol.groupname = mol.topgroup = name
    mol._symm_orig, mol._symm_axes = centre, axes


def _principal_frames(system: System) -> list[Floats]:
    """The axes (rows) that PySCF finds for a tilted molecule."""
    try:
        group, _, axes = symm.detect_symm([(a.symbol, a.position) for a in system.nuclei])
        axes = np.array(symm.geom.get_subgroup(group, axes)[1])
    except symm.PointGroupSymmetryError:
        return []
    return [axes * np.sign(np.linalg.det(axes))]


def _operations(system: System, centre: Floats, axes: Floats) -> set[Signs]:
    """The sign changes of the three coordinates that map the molecule onto itself."""
    positions = (system.positions - centre) @ axes.T
    kinds = np.array([f"{atom.symbol}{atom.charge}" for atom in system.atoms])
    alike = kinds[:, None] == kinds

    def holds(signs: Signs) -> bool:
        near = np.abs(positions[:, None] * signs - positions).max(axis=2) < _TOLERANCE
        return bool((near & alike).any(axis=1).all())

    return {signs for signs in product((1, -1), repeat=3) if holds(signs)}


def _standard_setting(operations: set[Signs], axes: Floats) -> tuple[str, Floats]:
    """The group's name, and the axes cycled so that its unique axis is the third."""
    for name, shift in product(("D2h", "D2", "C2h", "C2v", "C2", "Cs", "Ci"), range(3)):
        matrices = [symm.param.D2H_OPS[label] for label in symm.param.OPERATOR_TABLE[name]]
        if {tuple(np.roll(np.diag(m).astype(int), shift).tolist()) for m in matrices} == operations:
            return name, np.roll(axes, -shift, axis=0)
    return "C1", axes
