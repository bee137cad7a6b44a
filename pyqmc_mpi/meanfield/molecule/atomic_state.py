"""Occupations that hold a lone atom in its ground term during the SCF.

Filling by orbital energy is not enough: it takes iron to 3d7 4s1 and not to 3d6 4s2.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import gto, symm

from pyqmc_mpi.meanfield.molecule.symmetry import orbital_irreps
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.configuration import core_configuration, held_configuration, spin_counts

Filling = tuple[Counter[tuple[int, str | None]], Counter[tuple[int, str | None]]]
"""Up and down electrons by angular momentum and D2h irrep. None stands for any irrep."""

# The irreps of the real orbitals that n electrons of one spin fill in a subshell, n = 0, 1, ...
# For d, these choices make a pure state of the highest L (both e_g, or all three t_2g).
_P = ["B3u", "B2u", "B1u"]
_T2G = ["B1g", "B2g", "B3g"]
_IRREPS = {
    0: [[], ["Ag"]],
    1: [_P[:n] for n in range(4)],
    2: [[], _T2G[:1], ["Ag"] * 2, _T2G, ["Ag"] * 2 + _T2G[1:], ["Ag"] * 2 + _T2G],
}


def ground_filling(system: System) -> Filling | None:
    """The electrons of `held_configuration` outside the core."""
    shells = held_configuration(system)
    if shells is None:
        return None
    atom = system.nuclei[0]
    core = core_configuration(atom.atomic_number, atom.core_electrons) or {}
    valence = [(shell[1], count) for shell, count in sorted(shells.items()) if shell not in core]
    # Ghosts lower the symmetry, and no simple choice of irreps is the best for an open f shell.
    by_irrep = len(system.atoms) == 1 and all(momentum < 3 or n == 14 for momentum, n in valence)
    filling: Filling = Counter(), Counter()
    for momentum, electrons in valence:
        for counts, filled in zip(filling, spin_counts(momentum, electrons), strict=True):
            if by_irrep and momentum in _IRREPS:
                counts.update((momentum, irrep) for irrep in _IRREPS[momentum][filled])
            else:
                counts[momentum, None] += filled
    return filling


def fixes_the_term(filling: Filling) -> bool:
    """Whether it leaves no choice of orbitals within an open subshell."""
    return any(irrep for _, irrep in filling[0])


def occupation_rule(solver: Any, filling: Filling) -> Callable[[Floats, Floats], Floats]:
    """A replacement for the solver's `get_occ` that fills the lowest orbitals of each kind."""
    mol = solver.mol
    by_energy = solver.get_occ
    squared = _squared_momentum(mol)

    def occupations(energies: Floats, orbitals: Floats) -> Floats:
        unrestricted = np.ndim(orbitals) == 3
        result = np.zeros((2, np.shape(orbitals)[-1]))
        for spin, counts in enumerate(filling):
            spin_orbitals = orbitals[spin] if unrestricted else orbitals
            levels = energies[spin] if unrestricted else energies
            momenta, irreps = _kinds(mol, squared, spin_orbitals)
            for (momentum, irrep), count in counts.items():
                allowed = True if irrep is None else irreps == symm.irrep_name2id("D2h", irrep)
                alike = np.flatnonzero((momenta == momentum) & allowed)
                if len(alike) < count:  # The basis has no room for the ground term.
                    return np.asarray(by_energy(energies, orbitals))
                result[spin, alike[np.argsort(levels[alike], kind="stable")[:count]]] = 1
        return result if unrestricted else result.sum(axis=0)

    return occupations


def _squared_momentum(mol: gto.Mole) -> Floats:
    """The matrix of L^2, exact for the atom's own functions, which rotations only mix."""
    with mol.with_common_origin(mol.atom_coord(int(mol.atom_charges().argmax()))):
        components = mol.intor("int1e_cg_irxp")
    inverse = np.linalg.pinv(mol.intor("int1e_ovlp"), hermitian=True)
    return np.asarray(sum(part.T @ inverse @ part for part in components))


def _kinds(mol: gto.Mole, squared: Floats, orbitals: Floats) -> tuple[Floats, Integers]:
    """Each orbital's nearest l, from <L^2> = l(l+1), and its irrep."""
    mean = np.sum(orbitals * (squared @ orbitals), axis=0)
    return np.rint(np.sqrt(mean + 0.25) - 0.5), orbital_irreps(mol, orbitals)
