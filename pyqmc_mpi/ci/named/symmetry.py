"""The symmetries that a state can have: irreps of an abelian group, or terms.

A degenerate level of an atom or a linear molecule is one symmetry, and one of its real components
stands for it. Irreps are PySCF's numbers, whose exclusive or is their product.
"""

import re
from dataclasses import dataclass
from itertools import product
from unicodedata import normalize

import numpy as np
from pyscf import gto, symm

from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.symmetry import group_in_use
from pyqmc_mpi.meanfield.state.terms import ATOMIC_TERMS, LINEAR_TERMS
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.point_group import centre_of_charge

_MOMENTA = range(7)
_ON_AXIS = 1e-8  # bohr
_IRREPS_OF_AXES = {"D2h": ("B3u", "B2u", "B1u"), "C2v": ("B1", "B2", "A1")}
_GREEK = dict(zip("\u03c3\u03c0\u03b4\u03c6\u03b3", map(str.lower, LINEAR_TERMS), strict=False))


@dataclass(frozen=True)
class Symmetry:
    """`irrep` and `projection` |M| are those of the component that is computed.

    `momentum` is L for an atom, Lambda for a linear molecule, and otherwise 0. `spellings` are the
    values of an input's `irrep` that it answers to.
    """

    name: str
    irrep: int
    spellings: tuple[str, ...]
    momentum: int = 0
    projection: int = 0


@dataclass(frozen=True, eq=False)
class Group:
    """`generators` (3, 1 or 0, functions, functions) are the matrices of r x nabla = i L.

    An atom has three, a linear molecule the one along its axis, and any other molecule none.
    """

    name: str
    symmetries: list[Symmetry]
    generators: Floats

    def matching(self, irrep: str | None) -> list[Symmetry]:
        """Those that `irrep` names, or with none given, all."""
        found = [s for s in self.symmetries if irrep is None or _plain(irrep) in s.spellings]
        if not found:
            names = ", ".join(symmetry.name for symmetry in self.symmetries[:10])
            hint = "" if len(self.generators) else ". A geometry must be symmetric to 1e-8 bohr"
            message = f"{self.name} has no irrep {irrep}. Use one of {names}{hint}."
            raise SettingError(message, "irrep")
        return found

    def eigenvalues(self, symmetry: Symmetry) -> tuple[int, int]:
        """Of the sum of all L_k^2, and of the last one."""
        momentum = symmetry.momentum
        total = momentum * (momentum + 1) if len(self.generators) == 3 else momentum**2
        return total, symmetry.projection**2


def group_of(mol: gto.Mole, system: System) -> Group:
    """`mol` has its abelian symmetry already."""
    abelian = group_in_use(mol)
    centre = centre_of_charge(system)
    extents = abs((system.positions - centre) @ abelian.axes.T).max(axis=0)
    spanned = np.flatnonzero(extents > _ON_AXIS)
    if len(spanned) > 1 or abelian.name not in _IRREPS_OF_AXES:
        numbers = {name: int(symm.irrep_name2id(abelian.name, name)) for name in abelian.irreps}
        irreps = [Symmetry(name, number, (_plain(name),)) for name, number in numbers.items()]
        return Group(f"the point group {abelian.name}", irreps, np.zeros((0, mol.nao, mol.nao)))
    with mol.with_common_origin(centre):
        generators = np.tensordot(abelian.axes, mol.intor("int1e_cg_irxp"), axes=1)
    axes = [int(symm.irrep_name2id(abelian.name, name)) for name in _IRREPS_OF_AXES[abelian.name]]
    if len(spanned) == 0:
        return Group("an atom", _atomic_terms(*axes), generators)
    terms = _linear_terms(abelian.name, *np.roll(axes, 2 - spanned[0]).tolist())
    return Group("this linear molecule", terms, generators[spanned])


def _atomic_terms(x: int, y: int, z: int) -> list[Symmetry]:
    """Even terms have M = 0 and odd ones |M| = 1, so that no allowed transition dipole vanishes."""
    terms = []
    for momentum, parity in product(_MOMENTA, "gu"):
        scalar = x ^ y ^ z if parity == "u" else 0
        vectors = [scalar ^ y ^ z, scalar ^ x ^ z, scalar ^ x ^ y]
        components = {0: [scalar], 1: vectors}.get(momentum, [scalar, *vectors])
        projection = int(parity == "u" and momentum > 0)
        irrep = x if projection else (vectors[2] if momentum % 2 else scalar)
        letter = ATOMIC_TERMS[momentum]
        names = [letter, letter + parity, letter + ("o" if parity == "u" else "e")]
        spellings = _spellings(names, "D2h", components)
        terms.append(Symmetry(f"{letter}_{parity}", irrep, spellings, momentum, projection))
    return terms


def _linear_terms(abelian: str, x: int, y: int, z: int) -> list[Symmetry]:
    """`z` is the irrep of the axis. A component goes as cos(Lambda phi), times z if need be."""
    kinds = [(0, "+", 0), (0, "-", x ^ y), *((m, "", x * (m % 2)) for m in _MOMENTA[1:])]
    parities = ("_g", "_u") if abelian == "D2h" else ("",)
    terms = []
    for (momentum, sign, in_plane), parity in product(kinds, parities):
        is_odd_already = momentum % 2 == 1
        irrep = in_plane if is_odd_already == (parity == "_u") else in_plane ^ z
        components = [irrep, irrep ^ x ^ y] if momentum else [irrep]
        word = LINEAR_TERMS[momentum]
        names = [word + parity + sign, word + sign + parity, word + parity, word]
        spellings = _spellings(names, abelian, components)
        terms.append(Symmetry(names[0], irrep, spellings, momentum, momentum))
    return terms


def _spellings(names: list[str], abelian: str, components: list[int]) -> tuple[str, ...]:
    irreps = [symm.irrep_id2name(abelian, irrep) for irrep in components]
    return tuple(map(_plain, names + irreps))


def _plain(name: str) -> str:
    """Without case, Greek letters, superscripts or the marks of TeX."""
    text = normalize("NFKC", name).lower().replace("\u2032", "'").replace("\u2212", "-")
    text = "".join(_GREEK.get(character, character) for character in text)
    return re.sub(r"[\s_^{}\\]", "", text).replace("''", '"').replace("\u00b0", "o")
