"""The configuration of a lone atom's determinant, such as [Ar] 3d6 4s2."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from pyqmc_mpi.meanfield.state.characters import Wavefunction
from pyqmc_mpi.system import ELEMENTS
from pyqmc_mpi.system.configuration import core_configuration, ground_configuration

Subshells = Mapping[tuple[int, int], float]
"""Electrons in each subshell (n, l)."""

_LETTERS = "spdfghik"
_NOBLE_GASES = (86, 54, 36, 18, 10, 2)
# Electrons of one spin. Polarisation moves less than this from one l to another.
_POLARISATION = 0.2


def configuration_of(psi: Wavefunction) -> Subshells | None:
    """Of the leading determinant, with the core. None where the core ends within a subshell.

    The electrons of each spin and l, by Mulliken's count, are put into the lowest subshells.
    """
    atom = psi.system.nuclei[0]
    core = core_configuration(atom.atomic_number, atom.core_electrons)
    if core is None:
        return None
    subshells: dict[tuple[int, int], float] = defaultdict(float, core)
    for spin in (0, 1):
        for momentum, electrons in enumerate(_populations(psi, spin)):
            in_core = [n for n, core_momentum in core if core_momentum == momentum]
            first = max(in_core, default=momentum) + 1
            size = 2 * momentum + 1
            for k in range(int(np.ceil(electrons / size))):
                subshells[first + k, momentum] += min(size, electrons - k * size)
    return dict(subshells)


def configuration_text(subshells: Subshells) -> str:
    """With the largest noble-gas core that is full and leaves some electrons outside."""
    words = []
    core = {}
    for number in _NOBLE_GASES:
        closed = ground_configuration(number, 0)
        if closed.items() < subshells.items():
            words = [f"[{ELEMENTS[number - 1]}]"]
            core = closed
            break
    for (n, momentum), electrons in sorted(subshells.items()):
        if (n, momentum) not in core:
            words.append(f"{n}{_LETTERS[momentum]}{electrons:.3g}")
    return " ".join(words)


def _populations(psi: Wavefunction, spin: int) -> list[float]:
    """Electrons by l, on the nucleus. Those that are nearly whole are rounded."""
    shells = psi.basis.shells
    orbitals = psi.leading_orbitals(spin)
    sizes = [shell.size for shell in shells]
    real = np.repeat([not psi.system.atoms[shell.atom].ghost for shell in shells], sizes)
    momenta = np.repeat([shell.momentum for shell in shells], sizes)
    gross = np.sum(orbitals * (psi.basis.overlap @ orbitals), axis=1)
    counts = np.bincount(momenta, gross * real).tolist()
    return [round(n) if abs(n - round(n)) < _POLARISATION else round(n, 1) for n in counts]
