"""Occupations that hold a lone atom in its ground term during the SCF.

Filling by orbital energy is not enough: it takes iron to 3d7 4s1 and not to 3d6 4s2.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import gto, symm

from pyqmc_mpi.io.orbitals.configuration import ground_configuration, hund_spin, spin_counts
from pyqmc_mpi.system import Floats, Integers, System

Filling = tuple[Counter[tuple[int, str]], Counter[tuple[int, str]]]
"""Up and down electrons by angular momentum and D2h irrep."""

# The irreps of the real orbitals that n electrons of one spin fill in a subshell, n = 0, 1, ...
# For d, these choices make a pure state of the highest L (both e_g, or all three t_2g).
_P, _T2G = ["B3u", "B2u", "B1u"], ["B1g", "B2g", "B3g"]
_IRREPS = {
    0: [[], ["Ag"]],
    1: [_P[:n] for n in range(4)],
    2: [[], _T2G[:1], ["Ag"] * 2, _T2G, ["Ag"] * 2 + _T2G[1:], ["Ag"] * 2 + _T2G],
}


def ground_filling(system: System) -> Filling | None:
    """None for molecules, for spins other than Hund's, and with f electrons outside the core."""
    atom = system.atoms[0]
    if len(system.atoms) > 1 or system.electrons == 1:
        return None
    shells = ground_configuration(atom.atomic_number, system.net_charge)
    if hund_spin(shells) != system.up - system.down:
        return None
    filling: Filling = Counter(), Counter()
    core = atom.core_electrons
    for (_, momentum), electrons in sorted(shells.items()):
        if core >= electrons:
            core -= electrons
        elif core or momentum not in _IRREPS:
            return None
        else:
            for counts, filled in zip(filling, spin_counts(momentum, electrons), strict=True):
                counts.update((momentum, irrep) for irrep in _IRREPS[momentum][filled])
    return filling


def occupation_rule(solver: Any, filling: Filling) -> Callable[[Floats, Floats], Floats]:
    """A replacement for the solver's `get_occ` that fills the lowest orbitals of each kind."""
    mol, by_energy = solver.mol, solver.get_occ
    squared = _squared_momentum(mol)

    def occupations(energies: Floats, orbitals: Floats) -> Floats:
        unrestricted = np.ndim(orbitals) == 3
        result = np.zeros((2, np.shape(orbitals)[-1]))
        for spin, counts in enumerate(filling):
            own, levels = (x[spin] if unrestricted else x for x in (orbitals, energies))
            momenta, irreps = _kinds(mol, squared, own)
            for (momentum, irrep), count in counts.items():
                alike = np.flatnonzero((momenta == momentum) & (irreps == _irrep_id(irrep)))
                if len(alike) < count:  # The basis has no room for the ground term.
                    return np.asarray(by_energy(energies, orbitals))
                result[spin, alike[np.argsort(levels[alike], kind="stable")[:count]]] = 1
        return result if unrestricted else result.sum(axis=0)

    return occupations


def _irrep_id(name: str) -> int:
    return int(symm.irrep_name2id("D2h", name))


def _squared_momentum(mol: gto.Mole) -> Floats:
    """The matrix of L^2, exact because rotations about the atom map its basis onto itself."""
    with mol.with_common_origin(mol.atom_coord(0)):
        components = mol.intor("int1e_cg_irxp")
    inverse = np.linalg.pinv(mol.intor("int1e_ovlp"), hermitian=True)
    return np.asarray(sum(part.T @ inverse @ part for part in components))


def _kinds(mol: gto.Mole, squared: Floats, orbitals: Floats) -> tuple[Floats, Integers]:
    """Each orbital's nearest l, from <L^2> = l(l+1), and its irrep."""
    mean = np.sum(orbitals * (squared @ orbitals), axis=0)
    weights = [np.linalg.norm(adapted.T @ orbitals, axis=0) for adapted in mol.symm_orb]
    return np.rint(np.sqrt(mean + 0.25) - 0.5), np.array(mol.irrep_id)[np.argmax(weights, axis=0)]
