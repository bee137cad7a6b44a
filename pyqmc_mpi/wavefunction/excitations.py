"""Writes determinants as excitations of the first, and plans the minors that they need."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.system import Floats, Integers

Minor = tuple[tuple[int, ...], tuple[int, ...]]  # its rows (holes) and columns (particles) of T
_EMPTY: Minor = ((), ())


class Readers(NamedTuple):
    """The steps of Laplace's expansion, sorted by the source that they read.

    first  (sources + 1,): where those of each source begin
    terms  (steps, 2): the minor that reads it, and the element of T, counted row by row
    signs  (steps,)
    """

    first: Integers
    terms: Integers
    signs: Floats


@dataclass(frozen=True, eq=False)
class MinorPlan:
    """How to get one spin's strings, over the first, as minors of T = A^-1 Phi.

    By Laplace's expansion along its first row, minor k is the alternating sum of
    T[holes[k], particle] minor[source] over its steps. Minor 0 is the empty one, 1.

    orbitals       (m,): the orbitals in use, those of the first determinant leading
    shape          that of T: (n, m - n)
    holes          (minors,)
    first_steps    (minors + 1,): where the steps of each minor begin
    steps          (steps, 2): (source, particle). A source comes before any minor that reads it.
    sources        the number of minors that others read. They come first.
    minor, parity  (strings,): each string's determinant is parity * minor
    """

    orbitals: Integers
    shape: tuple[int, int]
    holes: Integers
    first_steps: Integers
    steps: Integers
    sources: int
    minor: Integers
    parity: Floats

    @property
    def count(self) -> int:
        return len(self.holes)

    @cached_property
    def readers(self) -> Readers:
        minors = np.repeat(np.arange(self.count), np.diff(self.first_steps))
        signs = (-1.0) ** (np.arange(len(minors)) - self.first_steps[minors])
        sources, particles = self.steps.T
        elements = self.holes[minors] * self.shape[1] + particles
        order = np.argsort(sources, kind="stable")
        first = np.searchsorted(sources[order], np.arange(self.sources + 1))
        return Readers(first, np.column_stack([minors, elements])[order], signs[order])


@dataclass(frozen=True, eq=False)
class SpinPlan:
    """The determinants in the order of one spin's minors.

    minor, parity  (determinants,), in their own order: this spin's factor of each
    order          (determinants,): them, sorted by `minor`
    first_pairs    (minors + 1,): where those of each minor begin in `order`
    partners       (determinants,), in `order`: the minor of the other spin
    """

    minors: MinorPlan
    minor: Integers
    parity: Floats
    order: Integers
    first_pairs: Integers
    partners: Integers


def plan_spins(
    strings: list[Integers], orbitals: list[Integers], pairs: Integers
) -> list[SpinPlan]:
    """The lists are by spin. See CsfSpace."""
    plans = [_plan_minors(*own) for own in zip(strings, orbitals, strict=True)]
    minors = [plan.minor[pairs[:, s]] for s, plan in enumerate(plans)]
    found = []
    for s, plan in enumerate(plans):
        order = np.lexsort((minors[1 - s], minors[s]))
        first_pairs = np.searchsorted(minors[s][order], np.arange(plan.count + 1))
        parity = plan.parity[pairs[:, s]]
        found.append(SpinPlan(plan, minors[s], parity, order, first_pairs, minors[1 - s][order]))
    return found


def _plan_minors(strings: Integers, orbitals: Integers) -> MinorPlan:
    wanted, parity = _excitations(strings, orbitals)
    sources = _sources(wanted)
    ordered = _by_size(sources) + _by_size(set(wanted) - sources)
    place = {minor: k for k, minor in enumerate(ordered)}
    steps = [
        (place[source], particle)
        for minor in ordered
        for source, particle in zip(_cofactors(minor), minor[1], strict=True)
    ]
    return MinorPlan(
        orbitals=orbitals,
        shape=(strings.shape[1], len(orbitals) - strings.shape[1]),
        holes=np.array([holes[0] if holes else 0 for holes, _ in ordered]),
        first_steps=np.cumsum([0, *(len(holes) for holes, _ in ordered)]),
        steps=np.array(steps, dtype=np.int64).reshape(-1, 2),
        sources=len(sources),
        minor=np.array([place[minor] for minor in wanted]),
        parity=parity,
    )


def _excitations(strings: Integers, orbitals: Integers) -> tuple[list[Minor], Floats]:
    """Each string's minor, and the sign from sorting it after particles take the holes' places."""
    count, n = strings.shape
    occupied = np.zeros((count, orbitals.max(initial=0) + 1), dtype=bool)
    np.put_along_axis(occupied, strings, True, axis=1)
    is_hole = ~occupied[:, orbitals[:n]]
    holes = np.nonzero(is_hole)[1]
    particles = np.nonzero(occupied[:, orbitals[n:]])[1]
    replaced = np.tile(orbitals[:n], (count, 1))
    replaced[is_hole] = orbitals[n + particles]
    inversions = np.zeros(count, dtype=np.int64)
    for k in range(n):
        inversions += (replaced[:, k, None] > replaced[:, k + 1 :]).sum(axis=1)
    ends = is_hole.sum(axis=1).cumsum()[:-1]
    both = zip(np.split(holes, ends), np.split(particles, ends), strict=True)
    minors = [(tuple(h.tolist()), tuple(p.tolist())) for h, p in both]
    return minors, np.where(inversions % 2, -1.0, 1.0)


def _cofactors(minor: Minor) -> list[Minor]:
    """What is left of it without its first row and each column in turn."""
    holes, particles = minor
    return [(holes[1:], particles[:k] + particles[k + 1 :]) for k in range(len(particles))]


def _sources(wanted: list[Minor]) -> set[Minor]:
    found = {_EMPTY}
    latest = set(wanted)
    while latest:
        latest = {source for minor in latest for source in _cofactors(minor)} - found
        found |= latest
    return found


def _by_size(minors: set[Minor]) -> list[Minor]:
    return sorted(minors, key=lambda minor: (len(minor[0]), minor))
