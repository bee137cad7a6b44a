"""Writes determinants as excitations of the first, and plans the minors that they need."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.system import Floats, Integers

Minor = tuple[tuple[int, ...], tuple[int, ...]]  # its rows (holes) and columns (particles) of T


@dataclass(frozen=True, eq=False)
class MinorPlan:
    """How to get one spin's determinants, over the first, as minors of T = A^-1 Phi.

    orbitals  (m,): the orbitals in use, those of the first determinant leading.
    steps     (steps, 4): (target, source, hole, particle), each meaning
              minor[target] += sign T[hole, particle] minor[source], by Laplace's expansion.
              Minor 0 is the empty one, 1, and a source is complete before it is read.
    minor, parity  (determinants,): each determinant is parity * minor.
    """

    orbitals: Integers
    steps: Integers
    signs: Floats
    count: int
    minor: Integers
    parity: Floats


def orbitals_in_use(occupations: Integers) -> Integers:
    """All orbitals of `occupations` (determinants, n), those of the first determinant leading."""
    return np.concatenate([occupations[0], np.setdiff1d(occupations, occupations[0])])


def plan_minors(occupations: Integers) -> MinorPlan:
    orbitals = orbitals_in_use(occupations)
    n = occupations.shape[1]
    reference = orbitals[:n].tolist()
    virtual = orbitals[n:].tolist()
    known: dict[Minor, int] = {((), ()): 0}
    steps: list[tuple[int, int, int, int, int]] = []

    def require(holes: tuple[int, ...], particles: tuple[int, ...]) -> int:
        if (holes, particles) not in known:
            rest = [particles[:k] + particles[k + 1 :] for k in range(len(particles))]
            sources = [require(holes[1:], others) for others in rest]
            target = known[holes, particles] = len(known)
            for k, source in enumerate(sources):
                steps.append((target, source, holes[0], particles[k], (-1) ** k))
        return known[holes, particles]

    strings, which = np.unique(occupations, axis=0, return_inverse=True)
    minors = []
    parities = []
    for string in strings.tolist():
        holes = tuple(k for k, orbital in enumerate(reference) if orbital not in string)
        particles = tuple(k for k, orbital in enumerate(virtual) if orbital in string)
        order = np.array(reference)
        order[list(holes)] = [virtual[k] for k in particles]
        minors.append(require(holes, particles))
        parities.append((-1.0) ** np.triu(order[:, None] > order[None, :]).sum())
    table = np.array(steps, dtype=np.int64).reshape(-1, 5)
    chosen = np.array(minors)[which.ravel()], np.array(parities)[which.ravel()]
    return MinorPlan(orbitals, table[:, :4].copy(), table[:, 4].astype(float), len(known), *chosen)
