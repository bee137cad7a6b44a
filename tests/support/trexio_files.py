"""Writes TREXIO files as a CIPSI code would, from PySCF's molecule."""

import numpy as np
import trexio
from pyscf import gto


def write_trexio(path, back_end, mol, orbitals, words, coefficients):
    """`words` (determinants, 2) are the up and down bit strings. Any ECPs are left to the input."""
    fields = {
        "nucleus_num": mol.natm,
        "nucleus_charge": mol.atom_charges().astype(float),
        "nucleus_label": list(mol.elements),
        "nucleus_coord": mol.atom_coords(),
        "electron_up_num": mol.nelec[0],
        "electron_dn_num": mol.nelec[1],
        **_basis(mol),
        "ao_cartesian": 0,
        "ao_num": mol.nao,
        "mo_num": orbitals.shape[1],
        "mo_coefficient": np.ascontiguousarray(orbitals[_function_order(mol)].T),
    }
    with trexio.File(str(path), "w", back_end) as file:
        for name, value in fields.items():
            getattr(trexio, f"write_{name}")(file, value)
        trexio.write_determinant_list(file, 0, len(words), words)
        trexio.write_determinant_coefficient(file, 0, len(words), coefficients)


def _shells(mol):
    """One for each contraction: PySCF's number of it, and its coefficients."""
    return [(k, column) for k in range(mol.nbas) for column in mol.bas_ctr_coeff(k).T]


def _basis(mol):
    numbers, columns = zip(*_shells(mol), strict=True)
    momenta = np.array([mol.bas_angular(k) for k in numbers])
    owners = np.repeat(range(len(numbers)), list(map(len, columns)))
    exponents = np.concatenate([mol.bas_exp(k) for k in numbers])
    own = momenta[owners]
    return {
        "basis_type": "Gaussian",
        "basis_shell_num": len(numbers),
        "basis_prim_num": len(owners),
        "basis_nucleus_index": [int(mol.bas_atom(k)) for k in numbers],
        "basis_shell_ang_mom": momenta,
        "basis_shell_index": owners,
        "basis_exponent": exponents,
        "basis_coefficient": np.concatenate(columns),
        "basis_prim_factor": gto.gto_norm(own, exponents) * np.sqrt((2 * own + 1) / (4 * np.pi)),
    }


def _function_order(mol):
    """PySCF's place for each of m = 0, +1, -1, +2, ... It has p as x, y, z, and else m = -l..l."""
    order = []
    for k, _ in _shells(mol):
        momentum = mol.bas_angular(k)
        by_m = sorted(range(-momentum, momentum + 1), key=lambda m: (abs(m), -m))
        places = [2, 0, 1] if momentum == 1 else [momentum + m for m in by_m]
        order += [len(order) + place for place in places]
    return order
