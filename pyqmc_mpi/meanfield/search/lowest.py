"""A best-first search among the occupations of the frontier orbitals."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from pyqmc_mpi.meanfield.search.descent import descent, minimum
from pyqmc_mpi.meanfield.search.determinant import Determinant
from pyqmc_mpi.meanfield.search.fillings import Frontier, excitations, single_excitations
from pyqmc_mpi.meanfield.search.mean_field import MeanField, Point
from pyqmc_mpi.meanfield.search.spin_swaps import spin_swaps
from pyqmc_mpi.meanfield.search.stability import Admissible, stable

NEARBY = 0.02
"""In hartree. Correlation often reverses the order of determinants that are closer than this."""

_SAME_ENERGY = 1e-5
_MOST_EXPANSIONS = 20
_EXTRA_STARTS = 2
# How many candidates go on to each round, and the steps of descent that they then take.
_ROUNDS = ((24, 2), (12, 4), (6, 8))
_FULLY_MINIMISED = 4


def anything(_: Point) -> bool:
    return True


@dataclass(frozen=True, eq=False)
class DeterminantSearch:
    """`keep_symmetry` holds the orbitals in their irreps even where that is a saddle point."""

    field: MeanField
    frontier: Frontier
    admissible: Admissible = anything
    keep_symmetry: bool = True

    def minima(self, start: Point, extra_starts: int = _EXTRA_STARTS) -> list[Point]:
        """The distinct minima that were found, lowest first. Of equal ones, the earliest is kept.

        Excitations of the lowest minimum are tried until none is lower. With a metal, so are those
        of the next `extra_starts` minima, since two electrons may have to move before the energy
        falls.
        """
        found = [start]
        expanded: list[Point] = []
        saddles: list[Point] = []
        if self.frontier.metal_shells is None:
            extra_starts = 0
        for _ in range(_MOST_EXPANSIONS):
            near = (p for p in found[: extra_starts + 1] if p.energy < found[0].energy + NEARBY)
            point = next((p for p in near if not _is_duplicate(p, expanded)), None)
            if point is None:
                break
            stable_point = self._stable(point)
            if stable_point is not point:
                saddles.append(point)
                found = _distinct([*(p for p in found if p is not point), stable_point])
            if _is_duplicate(stable_point, expanded):
                continue
            expanded.append(stable_point)
            best = self._lowest_minima(self._neighbours(stable_point), found[0].energy + NEARBY)
            # An excitation of a minimum often leads back to the saddle point above it.
            found = _distinct([*found, *(p for p in best if not _is_duplicate(p, saddles))])
        return found

    def flipped(self, point: Point, change: int) -> list[Point]:
        """The lowest minima with 2S changed by `change`, +2 or -2. Empty if they are far higher."""
        spins = (1, 0) if change > 0 else (0, 1)
        candidates = single_excitations(self.field, point, self.frontier, *spins)
        found = self._lowest_minima(candidates, point.energy + NEARBY)
        return self.minima(found[0], extra_starts=0) if found else []

    def _neighbours(self, point: Point) -> Iterator[Determinant]:
        yield from excitations(self.field, point, self.frontier)
        if not self.keep_symmetry:
            yield from spin_swaps(self.field.mol, point.determinant)

    def _stable(self, point: Point) -> Point:
        # Minimising with symmetry is cheaper, so do that first.
        point = stable(self.field, point, self.admissible)
        if self.keep_symmetry:
            return point
        free = replace(point, determinant=point.determinant.without_symmetry())
        broken = stable(self.field, free, self.admissible)
        return point if broken is free else broken

    def _lowest_minima(self, candidates: Iterable[Determinant], ceiling: float) -> list[Point]:
        """The lowest minima below `ceiling`. Only the best candidates are fully minimised."""
        first_round_count = _ROUNDS[0][0]
        points: list[Point] = []
        for point in filter(self.admissible, map(self.field.at, candidates)):
            points = _promising([*points, point.canonical()], ceiling)[:first_round_count]
        paths = {point: descent(self.field, point) for point in points}
        for count, steps in _ROUNDS:
            chosen = _promising(paths, ceiling)[:count]
            paths = {_advanced(p, paths[p], steps): paths[p] for p in chosen}
        best = _promising(paths, ceiling)[:_FULLY_MINIMISED]
        minima = [minimum(self.field, p) for p in best]
        return _distinct([p for p in minima if p.energy < ceiling and self.admissible(p)])


def _advanced(point: Point, path: Iterator[Point], steps: int) -> Point:
    """The point reached after up to `steps` more steps of the descent `path` from `point`."""
    visited = [point, *islice(path, steps)]
    return visited[-1]


def _promising(points: Iterable[Point], ceiling: float) -> list[Point]:
    """Those that might relax to below `ceiling`, best first, without symmetry-equivalent copies."""
    within_reach = [p for p in points if p.energy - 3 * p.relaxation < ceiling + NEARBY]
    return sorted(_distinct(within_reach), key=lambda p: round(p.energy - p.relaxation, 6))


def _is_duplicate(point: Point, others: list[Point]) -> bool:
    """Whether it has the energy of another, as a copy turned by a symmetry operation does."""
    return any(abs(point.energy - other.energy) <= _SAME_ENERGY for other in others)


def _distinct(points: list[Point]) -> list[Point]:
    """By rising energy, and without those that repeat the energy of an earlier one."""
    kept: list[Point] = []
    for point in points:
        if not _is_duplicate(point, kept):
            kept.append(point)
    return sorted(kept, key=lambda point: point.energy)
