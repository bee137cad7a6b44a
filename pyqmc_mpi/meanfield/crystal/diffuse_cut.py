"""Which diffuse Gaussians a solid does without.

Those of neighbouring cells are nearly dependent, and their lattice sums are slow. But the valence
shell of a large atom consists of them, so a cut is judged by what it takes from the free atom.
"""

from dataclasses import replace

import numpy as np
from pyscf import gto
from pyscf.scf.atom_hf import AtomSphAverageRHF

from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.meanfield.basis.mole import make_mole
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import Atom, Floats, System
from pyqmc_mpi.system.configuration import ground_configuration

_HIGHEST_CUT = 0.1
_MOST_LOSS = 0.005  # of the norm of an occupied orbital of the free atom
_DEPENDENT = 1e-10  # an eigenvalue of the overlap, relative to the largest


class FreeAtom:
    """The occupied orbitals of the spherical Hartree-Fock atom, in the whole of its `shells`."""

    def __init__(self, atom: Atom, shells: BasisData) -> None:
        self._system = System((replace(atom, position=np.zeros(3)),), atom.charge, 0)
        self._symbol = atom.symbol
        electrons = _valence_electrons(atom)
        self._shells = [shell for shell in shells if shell[0] < len(electrons)]
        self._mol = self._mole(self._shells)
        occupations = _occupations(self._mol, electrons)
        solver = AtomSphAverageRHF(self._mol)
        solver.get_occ = lambda *_: occupations
        solver.set(init_guess="1e", conv_tol=1e-5).kernel()
        self._orbitals = solver.mo_coeff[:, occupations > 0]

    def loss(self, least: float) -> float:
        """The largest share of an orbital's norm that lies outside the basis, once it is cut."""
        if not (kept := _cut(self._shells, least)):
            return 1.0
        cut = self._mole(kept)
        overlaps = gto.intor_cross("int1e_ovlp", cut, self._mol) @ self._orbitals
        projections = np.linalg.lstsq(cut.intor("int1e_ovlp"), overlaps, rcond=_DEPENDENT)[0]
        return float(1 - (overlaps * projections).sum(axis=0).min())

    def safe_cut(self) -> float:
        """The highest one, up to 0.1, that keeps the orbitals."""
        exponents = {row[0] for shell in self._shells for row in shell[1:]}
        cuts = sorted({min(exponent, _HIGHEST_CUT) for exponent in exponents}, reverse=True)
        return float(next((cut for cut in cuts if self.loss(cut) <= _MOST_LOSS), cuts[-1]))

    def _mole(self, shells: BasisData) -> gto.Mole:
        return make_mole(self._system, {self._symbol: shells}, False)


def without_diffuse(shells: BasisData, least: float, symbol: str) -> BasisData:
    """Without the primitives whose exponents are under `least`."""
    if kept := _cut(shells, least):
        return kept
    message = f"this leaves {symbol} with no basis functions. Lower it."
    raise SettingError(message, "least_exponent")


def _cut(shells: BasisData, least: float) -> BasisData:
    kept: BasisData = []
    for shell in shells:
        table = np.array([row for row in shell[1:] if row[0] >= least])
        for column in range(1, table.shape[1]) if len(table) else ():
            if table[:, column].any():
                kept.append([shell[0], *table[:, [0, column]].tolist()])
    return kept


def _valence_electrons(atom: Atom) -> list[int]:
    """For each l up to the highest that has any, those outside the pseudopotential's core."""
    electrons = [0] * 4
    core = atom.core_electrons
    for (_, momentum), count in sorted(ground_configuration(atom.atomic_number, 0).items()):
        electrons[momentum] += max(count - core, 0)
        core = max(core - count, 0)
    if atom.symbol == "Pd":  # the free atom is 4d10, but its solids fill a part of the 5s band
        electrons[0] += 1
        electrons[2] -= 1
    return list(np.trim_zeros(electrons, "b"))


def _occupations(mol: gto.Mole, electrons: list[int]) -> Floats:
    """In the order of the solver's orbitals: by l, then by energy, then by m."""
    parts = []
    for momentum, count in enumerate(electrons):
        size = 2 * momentum + 1
        levels = sum(mol.bas_nctr(k) for k in range(mol.nbas) if mol.bas_angular(k) == momentum)
        parts.append(np.repeat(np.clip(count / size - 2 * np.arange(levels), 0, 2), size))
    return np.concatenate(parts)
