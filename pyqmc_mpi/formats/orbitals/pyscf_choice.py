"""Which of the calculations in a PySCF checkpoint to use.

PySCF overwrites only the group of the calculation that runs, so a file that was used twice can
hold a CAS that has nothing to do with its SCF, or even with its molecule.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyqmc_mpi.formats.orbitals.content import OCCUPIED_TOLERANCE, FileFault, OrbitalFile
from pyqmc_mpi.formats.orbitals.pyscf_ci import UnusableCi, correlated_groups, group_name, read_cas
from pyqmc_mpi.formats.orbitals.pyscf_groups import has_field, read_numbers, scf_is_newer
from pyqmc_mpi.meanfield.basis.mole import mole_of_contractions, overlap_of
from pyqmc_mpi.meanfield.molecule.solver import energy_and_fock
from pyqmc_mpi.system import Floats

# In hartree. Density fitting moves a Hartree-Fock energy by less, and a functional by more.
_HARTREE_FOCK_TOLERANCE = 1e-3
_FULL_PRECISION = 1e-7


def choose_calculation(file: Any, scf: OrbitalFile) -> OrbitalFile:
    """The first CAS that is current, or else `scf`, with a warning for each group not used.

    `scf` has no orbitals if the file has no SCF.
    """
    chosen = None
    unused = []
    for group in correlated_groups(file):
        try:
            if chosen:
                raise UnusableCi("another is preferred; delete that one to use this")
            chosen = _current_cas(group, scf)
        except UnusableCi as reason:
            unused.append(f"{group_name(group)} in the checkpoint is not used, as {reason}")
    if chosen is None and not scf.orbitals:
        raise FileFault(
            unused[0] if unused else "it holds no orbitals: run the calculation with `chkfile` set"
        )
    chosen = chosen or scf
    instead = f". The wave function is that of {chosen.part or 'the SCF'}"
    return replace(chosen, warnings=(*chosen.warnings, *(text + instead for text in unused)))


def _current_cas(group: Any, scf: OrbitalFile) -> OrbitalFile:
    cas = read_cas(group, scf)
    if not scf.orbitals:
        return cas
    newer = scf_is_newer(group)
    if _overlap_error(cas) > (_FULL_PRECISION if newer else OCCUPIED_TOLERANCE):
        raise UnusableCi("its orbitals belong to another geometry or basis than the file's")
    hartree_fock = _is_hartree_fock(group.file["scf"], scf)
    usual_start = hartree_fock and len(scf.orbitals) == 1 and cas.electrons == scf.electrons
    if newer and not usual_start:
        raise UnusableCi(
            "it is left over from before the file's SCF; to use it, write it to a file of its own"
        )
    if hartree_fock and not newer:
        return cas
    other_scf = "a later SCF" if newer else "an SCF that is not plain Hartree-Fock, such as DFT"
    warning = (
        f"the checkpoint holds {other_scf} beside the CAS in {group_name(group)}. The CAS is "
        "used: if it is left over from an earlier calculation, write the SCF to a new file"
    )
    return replace(cas, warnings=(*cas.warnings, warning))


def _overlap_error(cas: OrbitalFile) -> float:
    """How far the orbitals are from orthonormal in the basis of the file's molecule."""
    (orbitals,) = cas.orbitals
    if len(orbitals) != cas.functions:
        return np.inf
    mol, transform = mole_of_contractions(cas.atoms, cas.contractions)
    # Virtual orbitals of a nearly dependent basis have large coefficients, and so larger errors.
    overlap = overlap_of(mol, transform @ orbitals[:, : max(cas.electrons or ()) + 1])
    return float(np.abs(overlap - np.eye(len(overlap))).max())


def _is_hartree_fock(group: Any, scf: OrbitalFile) -> bool:
    """Whether the recorded energy is that of the determinant. The method's name is not stored."""
    assert scf.occupations is not None
    fits_basis = all(len(orbitals) == scf.functions for orbitals in scf.orbitals)
    if not has_field(group, "e_tot") or not fits_basis:
        return False
    mol, transform = mole_of_contractions(scf.atoms, scf.contractions)
    down_above = 1.5 if len(scf.orbitals) == 1 else 0.5
    up: Floats = transform @ scf.orbitals[0][:, scf.occupations[0] > 0.5]
    down: Floats = transform @ scf.orbitals[-1][:, scf.occupations[-1] > down_above]
    recorded = read_numbers(group, "e_tot")[0]
    return abs(energy_and_fock(mol, up, down)[0] - recorded) < _HARTREE_FOCK_TOLERANCE
