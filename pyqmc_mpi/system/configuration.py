"""Ground-state electron configurations of atoms and atomic ions."""

from pyqmc_mpi.system import ELEMENTS, System
from pyqmc_mpi.system.ion_tables import COUPLED_TERMS, OUTER_SHELLS, is_settled

Configuration = dict[tuple[int, int], int]
"""Electrons in each subshell (n, l)."""

_MADELUNG = sorted(
    ((n, momentum) for n in range(1, 9) for momentum in range(min(n, 4))),
    key=lambda shell: (sum(shell), shell[0]),
)
# Neutral atoms that break Madelung's rule: Z -> (from, to, electrons moved).
_EXCEPTIONS = {
    **dict.fromkeys((24, 29), ((4, 0), (3, 2), 1)),
    **dict.fromkeys((41, 42, 44, 45, 47), ((5, 0), (4, 2), 1)),
    46: ((5, 0), (4, 2), 2),
    **dict.fromkeys((57, 58, 64), ((4, 3), (5, 2), 1)),
    **dict.fromkeys((78, 79), ((6, 0), (5, 2), 1)),
    **dict.fromkeys((89, 91, 92, 93, 96), ((5, 3), (6, 2), 1)),
    90: ((5, 3), (6, 2), 2),
    103: ((6, 2), (7, 1), 1),
}
_NOBLE_GASES = (2, 10, 18, 36, 54, 86)


def ground_configuration(atomic_number: int, charge: int) -> Configuration:
    """Anions fill like the next neutral atom, and cations lose their outermost electrons.

    `ion_tables` has the exceptions.
    """
    if outer := OUTER_SHELLS.get((ELEMENTS[atomic_number - 1], charge)):
        noble_gas = max(number for number in _NOBLE_GASES if number < atomic_number)
        listed = {(int(word[0]), "spdf".index(word[1])): int(word[2:]) for word in outer.split()}
        return _neutral(noble_gas) | listed
    shells = _neutral(atomic_number + max(-charge, 0))
    for _ in range(min(charge, atomic_number)):
        occupied = [shell for shell in shells if shells[shell]]
        shells[max(occupied, key=_removal_order)] -= 1
    return {shell: count for shell, count in shells.items() if count}


def ground_spin(atomic_number: int, charge: int) -> int | None:
    """Up minus down electrons in the ground term; None if that is not known."""
    if term := COUPLED_TERMS.get((ELEMENTS[atomic_number - 1], charge)):
        return term.spin
    if not is_settled(atomic_number, charge):
        return None
    return hund_spin(ground_configuration(atomic_number, charge))


def core_configuration(atomic_number: int, core_electrons: int) -> Configuration | None:
    """The subshells that a pseudopotential removes; None if its core ends within one."""
    core: Configuration = {}
    for shell, electrons in sorted(_neutral(atomic_number).items()):
        if sum(core.values()) < core_electrons:
            core[shell] = electrons
    if sum(core.values()) == core_electrons:
        return core
    # A xenon core leaves 4f outside, though that comes before 5s and 5p.
    return _neutral(core_electrons) if core_electrons in _NOBLE_GASES else None


def held_configuration(system: System) -> Configuration | None:
    """The ground configuration of a lone atom with Hund's spin, core included; else None."""
    if len(system.nuclei) > 1 or system.electrons == 1:
        return None
    atom = system.nuclei[0]
    if not is_settled(atom.atomic_number, system.net_charge):
        return None
    shells = ground_configuration(atom.atomic_number, system.net_charge)
    core = core_configuration(atom.atomic_number, atom.core_electrons)
    if core is None or not core.items() <= shells.items():
        return None
    valence = {shell: count for shell, count in shells.items() if shell not in core}
    return shells if hund_spin(valence) == system.up - system.down else None


def spin_counts(momentum: int, electrons: int) -> tuple[int, int]:
    """Up and down electrons of a subshell, by Hund's first rule."""
    up = min(electrons, 2 * momentum + 1)
    return up, electrons - up


def hund_spin(configuration: Configuration) -> int:
    """Up minus down electrons in the ground term."""
    counts = [spin_counts(momentum, count) for (_, momentum), count in configuration.items()]
    return sum(up - down for up, down in counts)


def _removal_order(shell: tuple[int, int]) -> tuple[int, float]:
    """A sort key: a cation loses electrons from the subshell with the largest key first.

    That is the highest n, and then the highest l, except that nf goes before (n+1)s and (n+1)p.
    """
    n, momentum = shell
    if momentum == 3:
        return n + 1, 1.5
    return n, momentum


def _neutral(electrons: int) -> Configuration:
    shells = {}
    left = electrons
    for shell in _MADELUNG:
        shells[shell] = min(left, 4 * shell[1] + 2)
        left -= shells[shell]
    if electrons in _EXCEPTIONS:
        source, target, moved = _EXCEPTIONS[electrons]
        shells[source] -= moved
        shells[target] += moved
    return {shell: count for shell, count in shells.items() if count}
