"""Reference forces from PySCF, and comparisons of whole tables of forces."""

import numpy as np
from pyscf import gto, scf

from support.cases import diatomic, molecule

DISTORTED_WATER = [["O", 0, 0, 0], ["H", 0, 1.5, 1.1], ["H", 0, -1.35, 1.05]]


def bare(atoms, basis, method="rhf", **system):
    """The Hartree-Fock determinant as it is, whose VMC force is the Hartree-Fock one."""
    return molecule(atoms, {"basis": basis, "method": method}, "none", cusps=False, **system)


def bare_hydrogen(distance):
    return bare(diatomic("H", "H", distance), "cc-pvdz")


def mean_field(setup):
    """PySCF's own solution for an input from `bare`."""
    system = setup["system"]
    orbitals = setup["wavefunction"]["orbitals"]
    mol = gto.M(
        atom=[(symbol, position) for symbol, *position in system["atoms"]],
        unit="bohr",
        basis=orbitals["basis"],
        ecp=system.get("ecp"),
        spin=system.get("spin", 0),
        charge=system.get("charge", 0),
        verbose=0,
    )
    return (scf.UHF if orbitals["method"] == "uhf" else scf.RHF)(mol).run(conv_tol=1e-11)


def hartree_fock_forces(setup):
    return -mean_field(setup).nuc_grad_method().kernel()


def sigmas(forces, expected):
    """(atoms, 3): by how many of its errors each component misses."""
    return abs(np.array(forces["value"]) - expected) / np.array(forces["error"])


def component(forces, atom, axis):
    return {key: forces[key][atom][axis] for key in ("value", "error")}
