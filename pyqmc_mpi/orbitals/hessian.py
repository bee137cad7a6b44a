"""The Hartree-Fock Hessian of a wave function's state, for Newton steps in the geometry."""

import numpy as np
from pyscf import scf

from pyqmc_mpi.orbitals.mole import mole_of_shells, quiet_pyscf
from pyqmc_mpi.system import Atom, Floats, System
from pyqmc_mpi.wavefunction.expansion import Expansion

_SHIFT = 0.01  # bohr


def mean_field_hessian(system: System, expansion: Expansion) -> tuple[Floats, bool]:
    """(3 atoms, 3 atoms), in hartree/bohr^2, and whether its SCF converged.

    The SCF starts from the leading determinant, so that it finds the same state. Its basis is that
    of the expansion without the higher polarisation functions, which cost much and change little.
    """
    is_kept = [
        s.momentum + s.power <= _highest_momentum(system.atoms[s.atom]) for s in expansion.shells
    ]
    rows = np.repeat(is_kept, [shell.size for shell in expansion.shells])
    shells = [shell for shell, kept in zip(expansion.shells, is_kept, strict=True) if kept]
    with quiet_pyscf():
        mol, transform = mole_of_shells(system, shells)
        overlap = mol.intor("int1e_ovlp")
        densities = []
        for spin in range(2):
            orbitals = expansion.orbitals[expansion.orbital_set(spin)]
            c = transform @ orbitals[rows][:, expansion.space.leading(spin)]
            densities.append(c @ np.linalg.solve(c.T @ overlap @ c, c.T))
        is_closed = np.array_equal(*densities)
        solver = scf.hf.RHF(mol) if is_closed else scf.uhf.UHF(mol)
        solver.kernel(dm0=sum(densities) if is_closed else np.array(densities))
        if not solver.converged:
            solver = solver.newton().run().undo_soscf()
        # PySCF's analytic Hessian fails if one spin has no electrons.
        hessian = _analytic(solver) if system.down else _from_gradients(solver)
    return np.asarray(hessian + hessian.T) / 2, bool(solver.converged)


def _analytic(solver: scf.hf.SCF) -> Floats:
    blocks = solver.Hessian().kernel()
    return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(3 * len(blocks), -1))


def _from_gradients(solver: scf.hf.SCF) -> Floats:
    """By central differences."""
    mol = solver.mol
    positions = mol.atom_coords()
    density = solver.make_rdm1()

    def gradient(shift: Floats) -> Floats:
        moved = mol.set_geom_(positions + shift.reshape(-1, 3), unit="bohr", inplace=False)
        return np.ravel(scf.uhf.UHF(moved).run(density).nuc_grad_method().kernel())

    shifts = _SHIFT * np.eye(positions.size)
    return np.array([gradient(shift) - gradient(-shift) for shift in shifts]) / (2 * _SHIFT)


def _highest_momentum(atom: Atom) -> int:
    if atom.atomic_number <= 2:
        return 1
    return 2 if atom.atomic_number < 57 else 3
