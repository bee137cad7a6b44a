"""PySCF's checkpoint files, of SCF and of CASSCF calculations.

PySCF's own loader calls eval on strings in the file. Only its numeric tables are read here.
"""

import json
from dataclasses import replace
from math import comb
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.io.orbitals.determinants import LARGEST_CI, Determinants, from_ci_matrix
from pyqmc_mpi.io.orbitals.formats.sample import Sample
from pyqmc_mpi.io.orbitals.gaussians import libcint_contractions
from pyqmc_mpi.io.orbitals.imported import FileFault, Imported, UnsolvedCas, file_atom
from pyqmc_mpi.system import Atom, Floats, Pseudopotential

NAME = "PySCF checkpoint"


def recognises(sample: Sample) -> bool:
    return "mol" in sample.names


def read(path: Path) -> Imported:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        mol = json.loads(file["mol"][()])
        if mol.get("a") is not None or mol.get("_pseudo"):
            raise FileFault("periodic cells and GTH potentials are not supported: use a molecule")
        if "mcscf" not in file and "scf" not in file:
            raise FileFault("it holds no orbitals: run the calculation with `chkfile` set")
        atoms, cores = zip(*(_atom(mol, index) for index in range(len(mol["_atm"]))), strict=True)
        basis = libcint_contractions(
            np.array(mol["_bas"]), np.array(mol["_env"], dtype=float), bool(mol.get("cart"))
        )
        if "mcscf" not in file:
            orbitals = _sets(file["scf"], "mo_coeff", 2)
            occupations = _sets(file["scf"], "mo_occ", 1)
            return Imported(atoms, cores, basis, orbitals, occupations, _electrons(mol))
        orbitals, electrons = _sets(file["mcscf"], "mo_coeff", 2), _electrons(mol)
        if len(orbitals) > 1:
            raise FileFault("unrestricted CASSCF is not supported: start it from ROHF orbitals")
        electrons, determinants = _cas(file["mcscf"], electrons)
        return Imported(atoms, cores, basis, orbitals, None, electrons, determinants)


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


def _sets(group: Any, name: str, dimensions: int) -> list[Floats]:
    """An array that may be stored once, or per spin or state as a stack or a list."""
    stored = group[name] if name in group else group[f"{name}__from_list__"]
    arrays = [stored[key][()] for key in sorted(stored)] if hasattr(stored, "keys") else stored[()]
    arrays = [arrays] if getattr(arrays, "ndim", None) == dimensions else arrays
    if any(np.iscomplexobj(array) for array in arrays):
        raise FileFault("its orbitals are complex: use RHF, ROHF, UHF or their DFT forms")
    return [np.asarray(array, dtype=float) for array in arrays]


def _cas(
    group: Any, electrons: tuple[int, int]
) -> tuple[tuple[int, int], Determinants | UnsolvedCas]:
    """The electron counts, which may differ from the molecule's, and the first CI state."""
    core, active = int(group["ncore"][()]), int(group["ncas"][()])
    up, down = electrons[0] - core, electrons[1] - core
    if any(name.startswith("nelecas") for name in group):
        up, down = (int(count) for count in np.ravel(_sets(group, "nelecas", 1)))
    if not 0 < active < 64 or not 0 < comb(active, up) * comb(active, down) <= LARGEST_CI:
        raise FileFault(
            f"its active space is impossible, or has over {LARGEST_CI:,} determinants: "
            "export a selected CI to TREXIO"
        )
    if not 0 <= core <= _sets(group, "mo_coeff", 2)[0].shape[1] - active:
        raise FileFault("it has fewer orbitals than its active space needs: write it again")
    counts = core + up, core + down
    if not any(name in group for name in ("ci", "ci__from_list__")):
        return counts, UnsolvedCas(core, active, float(np.ravel(group["e_tot"][()])[0]))
    size = comb(active, up) * comb(active, down)
    first = np.concatenate([state.ravel() for state in _sets(group, "ci", 2)])[:size]
    if not np.isfinite(first).all():
        raise FileFault("a CI coefficient is not a finite number: run the calculation again")
    return counts, from_ci_matrix(first, core, active, (up, down))
