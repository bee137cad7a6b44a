"""The Hartree-Fock energy surface of a wave function's state, to guide a search for a geometry."""

import numpy as np
from pyscf import scf
from scipy.optimize import minimize

from pyqmc_mpi.meanfield.basis.mole import mole_of_shells, quiet_pyscf
from pyqmc_mpi.system import Atom, Floats, System
from pyqmc_mpi.system.internal_coordinates import strain_curvature
from pyqmc_mpi.wavefunction.expansion import Expansion
from pyqmc_mpi.wavefunction.trial import Trial

_SHIFT = 0.01  # bohr
_FLAT_ENOUGH = 1e-3  # a scaled slope, which leaves about its square in hartree to gain
_MOST_ITERATIONS = 50


def mean_field_hessian(system: System, expansion: Expansion) -> tuple[Floats, bool]:
    """(3 atoms, 3 atoms), in hartree/bohr^2, and whether its SCF converged.

    Where the true forces vanish, those of Hartree-Fock do not. Their share is left out, since it
    is as large as the whole curvature of a torsion.
    """
    with quiet_pyscf():
        solver = _solved(system, expansion)
        # PySCF's analytic Hessian fails if one spin has no electrons.
        hessian = _analytic(solver) if system.down else _from_gradients(solver)
        hessian -= strain_curvature(system, solver.nuc_grad_method().kernel().ravel())
    return np.asarray(hessian + hessian.T) / 2, bool(solver.converged)


def mean_field_minimum(trial: Trial, starts: list[Floats], directions: Floats) -> Floats:
    """(atoms, 3): the minimum below the lowest of the `starts`.

    The atoms move along the columns of `directions`, each scaled to a curvature of about 1.
    """
    with quiet_pyscf():
        solver = _solved(trial.system, trial.expansion)
        mol = solver.mol
        scanner = solver.nuc_grad_method().as_scanner()

        def at(positions: Floats) -> tuple[float, Floats]:
            energy, gradient = scanner(mol.set_geom_(positions, unit="bohr", inplace=False))
            return energy, gradient.ravel() @ directions

        start = min(starts, key=lambda positions: at(positions)[0])

        def moved(amounts: Floats) -> Floats:
            return np.asarray(start + (directions @ amounts).reshape(-1, 3))

        options = {"gtol": _FLAT_ENOUGH, "maxiter": _MOST_ITERATIONS}
        origin = np.zeros(directions.shape[1])
        found = minimize(lambda x: at(moved(x)), origin, jac=True, method="BFGS", options=options)
    return moved(found.x)


def _solved(system: System, expansion: Expansion) -> scf.hf.SCF:
    """The SCF starts from the leading determinant, so that it finds the same state.

    Its basis is that of the expansion without the higher polarisation functions, which cost much
    and change little.
    """
    is_kept = [
        s.momentum + s.power <= _highest_momentum(system.atoms[s.atom]) for s in expansion.shells
    ]
    rows = np.repeat(is_kept, [shell.size for shell in expansion.shells])
    shells = [shell for shell, kept in zip(expansion.shells, is_kept, strict=True) if kept]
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
    return solver if solver.converged else solver.newton().run().undo_soscf()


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
