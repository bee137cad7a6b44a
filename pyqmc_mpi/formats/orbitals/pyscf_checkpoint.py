"""PySCF's checkpoint files, of SCF and of CAS calculations, and of crystals.

PySCF's own loader calls eval on strings in the file. Only its numeric tables are read here.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, file_atom
from pyqmc_mpi.formats.orbitals.file_start import FileStart
from pyqmc_mpi.formats.orbitals.pyscf_bands import read_bands
from pyqmc_mpi.formats.orbitals.pyscf_choice import choose_calculation
from pyqmc_mpi.formats.orbitals.pyscf_groups import read_arrays
from pyqmc_mpi.meanfield.basis.gaussians import libcint_contractions
from pyqmc_mpi.system import Atom, Pseudopotential

NAME = "PySCF checkpoint"


def recognises(start: FileStart) -> bool:
    return bool({"mol", "scf", "mcscf", "ci"} & start.names)


def read(path: Path) -> OrbitalFile:
    with h5py.File(path, "r", locking=False) as file:
        if "mol" not in file:
            raise FileFault("it holds no molecule: store its groups in the SCF's own checkpoint")
        record = json.loads(file["mol"][()])
        content = _molecule(record)
        if record.get("a") is not None:
            return replace(content, bands=read_bands(file, record, content.functions))
        if "scf" in file:
            orbitals = read_arrays(file["scf"], "mo_coeff", 2)
            occupations = read_arrays(file["scf"], "mo_occ", 1)
            content = replace(content, orbitals=orbitals, occupations=occupations)
        return choose_calculation(file, content)


def _molecule(mol: dict[str, Any]) -> OrbitalFile:
    """The atoms, the basis and the electron counts, with no orbitals yet."""
    if mol.get("_pseudo"):
        raise FileFault("GTH potentials are not supported: use an ECP such as ccecp")
    atoms, cores = zip(*(_atom(mol, index) for index in range(len(mol["_atm"]))), strict=True)
    basis = libcint_contractions(
        np.array(mol["_bas"]), np.array(mol["_env"], dtype=float), bool(mol.get("cart"))
    )
    return OrbitalFile(atoms, cores, basis, [], electrons=_electrons(mol))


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
