"""A best-first search among the fillings of the frontier orbitals."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from pyqmc_mpi.orbitals.scf.search.descent import descent, minimum
from pyqmc_mpi.orbitals.scf.search.determinant import Determinant
from pyqmc_mpi.orbitals.scf.search.fillings import Frontier, moves, refillings
from pyqmc_mpi.orbitals.scf.search.mean_field import MeanField, Point
from pyqmc_mpi.orbitals.scf.search.spin_swaps import spin_swaps
from pyqmc_mpi.orbitals.scf.search.stability import Admissible, stable

NEARBY = 0.02
"""In hartree. Correlation often reverses the order of determinants that are closer than this."""

_SAME_ENERGY = 1e-5
_MOST_EXPANSIONS = 20
_RUNNERS_UP = 2
# How many candidates go on to each round, and the steps of descent that they then take.
_ROUNDS = ((24, 2), (12, 4), (6, 8))
_FINALISTS = 4


def anything(_: Point) -> bool:
    return True


@dataclass(frozen=True, eq=False)
class Search:
    """`keep_symmetry` holds the orbitals in their irreps even where that is a saddle point."""

    field: MeanField
    frontier: Frontier
    admissible: Admissible = anything
    keep_symmetry: bool = True

    def minima(self, start: Point, runners_up: int = _RUNNERS_UP) -> list[Point]:
        """The distinct minima that were met, lowest first. Of equal ones, the earliest is kept.

        The lowest is refilled until nothing lower turns up. With a metal, so are the next
        `runners_up`, since two electrons may have to move before the energy falls.
        """
        found = [start]
        expanded: list[Point] = []
        saddles: list[Point] = []
        runners_up = 0 if self.frontier.metal_shells is None else runners_up
        for _ in range(_MOST_EXPANSIONS):
            near = (p for p in found[: runners_up + 1] if p.energy < found[0].energy + NEARBY)
            point = next((p for p in near if not _repeats(p, expanded)), None)
            if point is None:
                break
            settled = self._stable(point)
            if settled is not point:
                saddles.append(point)
                found = _distinct([*(p for p in found if p is not point), settled])
            if _repeats(settled, expanded):
                continue
            expanded.append(settled)
            best = self._best_of(self._neighbours(settled), found[0].energy + NEARBY)
            # Refilling a minimum often leads back to the saddle point above it.
            found = _distinct([*found, *(p for p in best if not _repeats(p, saddles))])
        return found

    def flipped(self, point: Point, change: int) -> Point | None:
        """The lowest with its spin changed by `change`, +2 or -2, unless that is far higher."""
        spins = (1, 0) if change > 0 else (0, 1)
        candidates = moves(self.field, point, self.frontier, *spins)
        found = self._best_of(candidates, point.energy + NEARBY)
        return self.minima(found[0], runners_up=0)[0] if found else None

    def _neighbours(self, point: Point) -> Iterator[Determinant]:
        yield from refillings(self.field, point, self.frontier)
        if not self.keep_symmetry:
            yield from spin_swaps(self.field.mol, point.determinant)

    def _stable(self, point: Point) -> Point:
        # Symmetric determinants are the cheaper, so they go as far as they can.
        point = stable(self.field, point, self.admissible)
        if self.keep_symmetry:
            return point
        free = replace(point, determinant=point.determinant.without_symmetry())
        settled = stable(self.field, free, self.admissible)
        return point if settled is free else settled

    def _best_of(self, candidates: Iterable[Determinant], ceiling: float) -> list[Point]:
        """The lowest minima below `ceiling`. Only the most promising candidates go all the way."""
        points: list[Point] = []
        for point in filter(self.admissible, map(self.field.at, candidates)):
            points = _promising([*points, point.canonical()], ceiling)[: _ROUNDS[0][0]]
        paths = {point: descent(self.field, point) for point in points}
        for count, steps in _ROUNDS:
            chosen = _promising(paths, ceiling)[:count]
            paths = {[p, *islice(paths[p], steps)][-1]: paths[p] for p in chosen}
        finalists = [minimum(self.field, p) for p in _promising(paths, ceiling)[:_FINALISTS]]
        return _distinct([p for p in finalists if p.energy < ceiling and self.admissible(p)])


def _promising(points: Iterable[Point], ceiling: float) -> list[Point]:
    """Those that might relax to below `ceiling`, best first, without symmetry-equivalent copies."""
    hopeful = [p for p in points if p.energy - 3 * p.relaxation < ceiling + NEARBY]
    return sorted(_distinct(hopeful), key=lambda p: round(p.energy - p.relaxation, 6))


def _repeats(point: Point, others: list[Point]) -> bool:
    """Whether it has the energy of another, as a copy turned by a symmetry operation does."""
    return any(abs(point.energy - other.energy) <= _SAME_ENERGY for other in others)


def _distinct(points: list[Point]) -> list[Point]:
    """By rising energy, and without those that repeat the energy of an earlier one."""
    kept: list[Point] = []
    for point in points:
        if not _repeats(point, kept):
            kept.append(point)
    return sorted(kept, key=lambda point: point.energy)
