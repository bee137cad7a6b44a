"""Ground-state electron configurations of atoms and atomic ions."""

from pyqmc_mpi.system import System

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
}
# Singly charged cations whose last s electron moves into the d shell: V, Co, Ni and La.
_D_ONLY_CATIONS = {23: 4, 27: 4, 28: 4, 57: 6}
# Other ions that break the rules below: (Z, charge) -> (from, to), for one electron.
_ION_EXCEPTIONS = {
    (28, -1): ((3, 2), (4, 0)),
    (58, 1): ((6, 0), (5, 2)),
    (58, 2): ((5, 2), (4, 3)),
    (78, -1): ((5, 2), (6, 0)),
}


def ground_configuration(atomic_number: int, charge: int) -> Configuration:
    """Anions fill like the next neutral atom; cations lose their outermost electrons."""
    shells = _neutral(atomic_number + max(-charge, 0))
    if charge == 1 and atomic_number == 39:  # Y+ is 5s2: it loses its d electron first.
        return _neutral(38)
    for _ in range(min(charge, atomic_number)):
        occupied = [shell for shell in shells if shells[shell]]
        shells[max(occupied, key=_removal_order)] -= 1
    if charge == 1 and (n := _D_ONLY_CATIONS.get(atomic_number)):
        shells[n - 1, 2] += shells.pop((n, 0))
    if (atomic_number, charge) in _ION_EXCEPTIONS:
        source, target = _ION_EXCEPTIONS[atomic_number, charge]
        shells[source] -= 1
        shells[target] += 1
    return {shell: count for shell, count in shells.items() if count}


def core_configuration(atomic_number: int, core_electrons: int) -> Configuration | None:
    """The subshells that a pseudopotential removes; None if its core ends within one."""
    core: Configuration = {}
    for shell, electrons in sorted(_neutral(atomic_number).items()):
        if sum(core.values()) < core_electrons:
            core[shell] = electrons
    return core if sum(core.values()) == core_electrons else None


def held_configuration(system: System) -> Configuration | None:
    """The ground configuration of a lone atom with Hund's spin, core included; else None."""
    if len(system.nuclei) > 1 or system.electrons == 1:
        return None
    atom = system.nuclei[0]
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
