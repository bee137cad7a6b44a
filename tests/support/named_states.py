"""Inputs of named states, and PySCF's transition moments."""

import numpy as np
from pyscf import fci, gto, mcscf, scf


def cas(method, electrons, orbitals, basis="6-31g"):
    space = {"electrons": electrons, "orbitals": orbitals}
    keys = {"basis": basis, "diffuse": False, "threshold": 0}
    return keys | {"method": method, "active_space": space}


def pyscf_transitions(atoms, basis, electrons, orbitals, roots):
    """The gaps and the dipoles (roots - 1, 3) from the lowest singlet of a CASCI to the next."""
    mol = gto.M(atom=[(s, r) for s, *r in atoms], unit="bohr", basis=basis, verbose=0)
    solver = mcscf.CASCI(scf.RHF(mol).run(conv_tol=1e-11), orbitals, electrons)
    solver.fcisolver = fci.addons.fix_spin(fci.direct_spin0.FCI(mol), 2.0, 0)
    solver.fcisolver.nroots = roots
    solver.canonicalization = False
    solver.kernel()
    active = solver.mo_coeff[:, solver.ncore : solver.ncore + orbitals]
    positions = active.T @ mol.intor("int1e_r") @ active
    densities = [
        fci.direct_spin1.trans_rdm1(solver.ci[0], one, orbitals, solver.nelecas)
        for one in solver.ci[1:]
    ]
    return solver.e_tot[1:] - solver.e_tot[0], np.einsum("npq,xpq->nx", densities, positions)
