"""Finds the determinants D_a outside a space with |H_ai| c_i above a cutoff.

The size of a double excitation's element depends only on its four orbitals. With the excitations
of each pair of electrons sorted by that size, the search never looks at one below the cutoff.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.ci.selected.bits import (
    MOST_ORBITALS,
    Words,
    compiled,
    double_sign,
    is_occupied,
    single_sign,
)
from pyqmc_mpi.ci.selected.integrals import Integrals, occupied, single_element
from pyqmc_mpi.system import Flags, Floats, Integers

EVERY_KEY = np.uint64(2**64 - 1)
_NEGLIGIBLE = 1e-12
_BATCH = 2**18  # connections


class DoubleExcitations(NamedTuple):
    """For each pair of orbitals p >= q, its excitations to r and s, the largest element first.

    Those of antiparallel electrons begin at starts[2 pair[p, q]]. Those of parallel ones follow.
    """

    starts: Integers
    targets: NDArray[np.uint8]
    elements: NDArray[np.float32]


class DeterminantKeys(NamedTuple):
    """Random 64-bit labels. A determinant's key is the sum of those of its spin orbitals.

    known  The keys of the space, sorted. Two determinants share one with a chance of 2^-63 or so,
           which would only hide a candidate.
    """

    of_orbitals: Words
    known: Words


class Connections(NamedTuple):
    """Rows of H_ai: the key of D_a, i, the spin orbitals (p, q, r, s), and the element.

    A single excitation from p to r has q = s.
    """

    keys: Words
    sources: Integers
    excitations: NDArray[np.uint8]
    elements: Floats

    def strengths(self, sizes: Floats) -> Floats:
        """|H_ai| sizes[i] of each row."""
        return np.asarray(abs(self.elements) * sizes[self.sources])

    def take(self, rows: Integers | Flags) -> "Connections":
        return Connections._make(column[rows] for column in self)


def joined(parts: list[Connections]) -> Connections:
    return Connections._make(map(np.concatenate, zip(*parts, strict=True)))


def sort_doubles(integrals: Integrals) -> DoubleExcitations:
    irreps = integrals.irreps
    products = irreps[:, None] ^ irreps
    lists = []
    for p, q in zip(*np.tril_indices(len(irreps)), strict=True):
        direct = integrals.two_body[np.ix_(integrals.pair[p], integrals.pair[q])]
        direct[products != products[p, q]] = 0
        lists += [_largest_first(direct), _largest_first(np.tril(direct - direct.T))]
    targets, elements = zip(*lists, strict=True)
    starts = np.cumsum([0, *map(len, elements)])
    return DoubleExcitations(starts, np.concatenate(targets), np.concatenate(elements))


def _largest_first(matrix: Floats) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    places = np.argwhere(abs(matrix) > _NEGLIGIBLE)
    elements = matrix[tuple(places.T)].astype(np.float32)
    order = np.argsort(-abs(elements), kind="stable")
    return places[order].astype(np.uint8), elements[order]


class ConnectionSearch:
    """Connections out of `determinants`. With `by_configuration`, keys are blind to spin."""

    def __init__(
        self,
        integrals: Integrals,
        doubles: DoubleExcitations,
        determinants: Words,
        by_configuration: bool,
    ) -> None:
        self._integrals = integrals
        self._doubles = doubles
        self._determinants = determinants
        labels = np.random.PCG64(0).random_raw(2 * MOST_ORBITALS)
        if by_configuration:
            labels[MOST_ORBITALS:] = labels[:MOST_ORBITALS]
        self._keys = DeterminantKeys(labels, np.unique(_keys_of(determinants, labels)))
        self.largest_key = EVERY_KEY  # lowering it, even between batches, samples the D_a

    def batches(self, sizes: Floats, cutoff: float) -> Iterator[Connections]:
        """All connections with |H_ai| sizes[i] > cutoff."""
        with np.errstate(divide="ignore", over="ignore"):
            thresholds = np.maximum(cutoff / sizes, _NEGLIGIBLE)
        electrons = len(occupied(self._determinants[0]))
        most_of_one = (electrons * len(self._integrals.irreps)) ** 2
        found = _empty_connections(_BATCH + most_of_one)
        done = 0
        while done < len(sizes):
            done, count = _fill_batch(
                self._integrals,
                self._doubles,
                self._determinants,
                thresholds,
                self._keys,
                self.largest_key,
                done,
                found,
            )
            yield found.take(np.arange(count))


def _empty_connections(rows: int) -> Connections:
    excitations = np.empty((rows, 4), np.uint8)
    return Connections(np.empty(rows, np.uint64), np.empty(rows, int), excitations, np.empty(rows))


@compiled
def _keys_of(determinants: Words, labels: Words) -> Words:
    keys = np.zeros(len(determinants), np.uint64)
    for index in range(len(determinants)):
        for k in occupied(determinants[index]):
            keys[index] += labels[k]
    return keys


@compiled
def _fill_batch(
    integrals: Integrals,
    doubles: DoubleExcitations,
    determinants: Words,
    thresholds: Floats,
    keys: DeterminantKeys,
    largest_key: np.uint64,
    source: int,
    found: Connections,
) -> tuple[int, int]:
    """From determinant `source` on, until a batch is full. Gives the next source, and the rows."""
    count = 0
    while source < len(determinants) and count < _BATCH:
        determinant = determinants[source]
        key = _keys_of(determinants[source : source + 1], keys.of_orbitals)[0]
        wanted = _Wanted(thresholds[source], keys.of_orbitals, key, largest_key)
        first = count
        count = _add_singles(integrals, determinant, wanted, found, count)
        count = _add_doubles(integrals.pair, doubles, determinant, wanted, found, count)
        count = _keep_external(determinant, keys.known, found, first, count)
        found.sources[first:count] = source
        source += 1
    return source, count


class _Wanted(NamedTuple):
    """Excitations of the determinant with `key`: above `threshold`, and up to `largest_key`."""

    threshold: float
    labels: Words
    key: np.uint64
    largest_key: np.uint64


@compiled
def _add_singles(
    integrals: Integrals, determinant: Words, wanted: _Wanted, found: Connections, count: int
) -> int:
    electrons = occupied(determinant)
    irreps = integrals.irreps
    for p in electrons:
        first = p - p % MOST_ORBITALS
        for r in range(first, first + len(irreps)):
            key = wanted.key - wanted.labels[p] + wanted.labels[r]
            is_allowed = irreps[r - first] == irreps[p - first] and not is_occupied(determinant, r)
            if is_allowed and key <= wanted.largest_key:
                element = single_element(integrals, electrons, p, r)
                if abs(element) > wanted.threshold:
                    _write(found, count, key, (p, p, r, p), element)
                    count += 1
    return count


@compiled
def _add_doubles(
    pair: Integers,
    doubles: DoubleExcitations,
    determinant: Words,
    wanted: _Wanted,
    found: Connections,
    count: int,
) -> int:
    electrons = occupied(determinant)
    labels = wanted.labels
    for place, later in enumerate(electrons):
        for earlier in electrons[:place]:
            is_ordered = later % MOST_ORBITALS >= earlier % MOST_ORBITALS
            p = later if is_ordered else earlier
            q = earlier if is_ordered else later
            is_parallel = p // MOST_ORBITALS == q // MOST_ORBITALS
            which = 2 * pair[p % MOST_ORBITALS, q % MOST_ORBITALS] + is_parallel
            key_without = wanted.key - labels[p] - labels[q]
            for row in range(doubles.starts[which], doubles.starts[which + 1]):
                if abs(doubles.elements[row]) <= wanted.threshold:
                    break
                r = p - p % MOST_ORBITALS + doubles.targets[row, 0]
                s = q - q % MOST_ORBITALS + doubles.targets[row, 1]
                key = key_without + labels[r] + labels[s]
                if key > wanted.largest_key:
                    continue
                if not (is_occupied(determinant, r) or is_occupied(determinant, s)):
                    _write(found, count, key, (p, q, r, s), np.float64(doubles.elements[row]))
                    count += 1
    return count


@compiled
def _write(
    found: Connections, row: int, key: np.uint64, excitation: tuple[int, ...], element: float
) -> None:
    found.keys[row] = key
    found.elements[row] = element
    for place in range(4):
        found.excitations[row, place] = excitation[place]


@compiled
def _keep_external(
    determinant: Words, known: Words, found: Connections, first: int, end: int
) -> int:
    """Drop the rows from `first` on that lead into the space, and sign the rest. Gives the end."""
    count = first
    for row in range(first, end):
        key = found.keys[row]
        if _is_among(key, known):
            continue
        p = int(found.excitations[row, 0])
        q = int(found.excitations[row, 1])
        r = int(found.excitations[row, 2])
        s = int(found.excitations[row, 3])
        sign = single_sign(determinant, p, r) if q == s else double_sign(determinant, p, q, r, s)
        _write(found, count, key, (p, q, r, s), sign * found.elements[row])
        count += 1
    return count


@compiled
def _is_among(key: np.uint64, known: Words) -> bool:
    """By bisection of the sorted keys."""
    low = 0
    span = len(known)
    while span > 1:
        half = span // 2
        low += half if known[low + half] <= key else 0
        span -= half
    return bool(known[low] == key)
