"""PySCF's checkpoint files, of SCF and of CAS calculations.

PySCF's own loader calls eval on strings in the file. Only its numeric tables are read here.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.formats.importing.imported import FileFault, Imported, file_atom
from pyqmc_mpi.formats.orbitals.pyscf_choice import choose_calculation
from pyqmc_mpi.formats.orbitals.pyscf_groups import read_arrays
from pyqmc_mpi.formats.orbitals.sample import Sample
from pyqmc_mpi.meanfield.basis.gaussians import libcint_contractions
from pyqmc_mpi.system import Atom, Pseudopotential

NAME = "PySCF checkpoint"


def recognises(sample: Sample) -> bool:
    return bool({"mol", "scf", "mcscf", "ci"} & sample.names)


def read(path: Path) -> Imported:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if "mol" not in file:
            raise FileFault("it holds no molecule: store its groups in the SCF's own checkpoint")
        imported = read_molecule(json.loads(file["mol"][()]))
        if "scf" in file:
            orbitals = read_arrays(file["scf"], "mo_coeff", 2)
            occupations = read_arrays(file["scf"], "mo_occ", 1)
            imported = replace(imported, orbitals=orbitals, occupations=occupations)
        return choose_calculation(file, imported)


def read_molecule(mol: dict[str, Any]) -> Imported:
    """The atoms, the basis and the electron counts, with no orbitals yet."""
    if mol.get("_pseudo"):
        raise FileFault("GTH potentials are not supported: use an ECP such as ccecp")
    atoms, cores = zip(*(_atom(mol, index) for index in range(len(mol["_atm"]))), strict=True)
    basis = libcint_contractions(
        np.array(mol["_bas"]), np.array(mol["_env"], dtype=float), bool(mol.get("cart"))
    )
    return Imported(atoms, cores, basis, [], electrons=_electrons(mol))


def _atom(mol: dict[str, Any], index: int) -> tuple[Atom, int]:
    env = np.array(mol["_env"], dtype=float)
    charge, place = mol["_atm"][index][:2]
    atom, core = file_atom(str(mol["_atom"][index][0]), charge, env[place : place + 3])
    terms = [
        (channel, order - 2, env[exponents + k], env[coefficients + k])
        for owner, channel, count, order, spin_orbit, exponents, coefficients, _ in (
            mol.get("_ecpbas") or []
        )
        if owner == index and not spin_orbit
        for k in range(count)
    ]
    if terms and not atom.ghost:
        atom = replace(atom, ecp=Pseudopotential(core, np.array(terms)))
    return atom, core


def _electrons(mol: dict[str, Any]) -> tuple[int, int]:
    total = mol.get("_nelectron") or sum(row[0] for row in mol["_atm"]) - mol.get("charge", 0)
    spin = mol.get("spin") or 0
    return int(total + spin) // 2, int(total - spin) // 2
