"""The pairs of orbitals whose rotation changes a wave function, and keeps its symmetry."""

import itertools

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.csf_space import CsfSpace, distinct_rows
from pyqmc_mpi.wavefunction.orbitals import build_orbitals
from pyqmc_mpi.wavefunction.trial import Trial


def orbital_pairs(trial: Trial, which: int, weights_vary: bool) -> list[tuple[int, int]]:
    """Those of orbital set `which` that have one symmetry, and of which a string holds just one.

    Two active orbitals are left out if the weights can do the same, as in a complete active space.
    """
    space = trial.expansion.space
    size = trial.expansion.orbitals.shape[2]
    spins = [s for s in range(2) if trial.expansion.orbital_set(s) == which]
    together = sum(_times_together(space.strings(s), size) for s in spins)
    alone = np.diag(together)[:, None] > together
    labels = trial.expansion.symmetry
    symmetry = _parities(trial, which) if labels is None else labels
    alike = (symmetry[:, None] == symmetry[None, :]).all(axis=2)
    pairs = [(i, a) for i, a in np.argwhere(np.triu((alone | alone.T) & alike)).tolist()]
    if not weights_vary:
        return pairs
    used = np.diag(together) > 0
    return [
        (i, a)
        for i, a in pairs
        if not (used[i] and used[a] and all(_is_closed(space, s, i, a) for s in spins))
    ]


def with_partners(rotations: Integers, labels: Integers | None) -> tuple[Integers, Integers]:
    """The `rotations` (pairs, 3) with those of their partners, and the number of each one's angle.

    Two degenerate shells turn into each other as wholes, or the state would lose its term.
    """
    if labels is None or len(rotations) == 0:
        return rotations, np.arange(len(rotations))
    kinds, places = labels.T
    firsts = rotations.copy()
    firsts[:, 1:] -= places[rotations[:, 1:]]
    tied = [
        (which, i + place, a + place, angle)
        for angle, (which, i, a) in enumerate(distinct_rows(firsts)[0].tolist())
        for place in range(places[kinds == kinds[i]].max() + 1)
    ]
    table = np.array(tied, dtype=np.int64)
    return table[:, :3], table[:, 3]


def _times_together(strings: Integers, size: int) -> Floats:
    """(orbitals, orbitals): the number of strings that hold both."""
    occupied = np.zeros((len(strings), size))
    np.put_along_axis(occupied, strings, 1.0, axis=1)
    return occupied.T @ occupied


def _is_closed(space: CsfSpace, spin: int, i: int, a: int) -> bool:
    """Whether exchanging orbitals i and a in this spin's strings gives no new determinant."""
    strings = space.strings(spin)
    if np.count_nonzero(strings == i) != np.count_nonzero(strings == a):
        return False
    exchanged = np.where(strings == i, a, np.where(strings == a, i, strings))
    places = distinct_rows(np.vstack([strings, np.sort(exchanged, axis=1)]))[1][len(strings) :]
    pairs = space.pairs.copy()
    pairs[:, spin] = places[pairs[:, spin]]
    return len(distinct_rows(np.vstack([space.pairs, pairs]))[0]) == len(space)


def _parities(trial: Trial, which: int) -> Floats:
    """(orbitals, operations): their signs under those sign changes of x, y, z that all respect."""
    system = trial.system
    random = np.random.default_rng(0)
    centre = np.average(system.positions, axis=0, weights=system.charges)
    offsets = np.repeat(system.positions - centre, 16, axis=0)
    offsets += 0.7 * random.standard_normal(offsets.shape)
    orbitals = build_orbitals(trial.orbital_set(which))
    values = orbitals.at(centre + offsets)[:, :, 0]
    signs = []
    for flip in itertools.product([1, -1], repeat=3):
        mirrored = orbitals.at(centre + offsets * flip)[:, :, 0]
        overlap = (values * mirrored).sum(axis=0) / (values * values).sum(axis=0)
        if np.allclose(abs(overlap), 1, atol=1e-4):
            signs.append(np.sign(overlap))
    return np.transpose(signs)
