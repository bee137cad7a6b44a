"""The sparse Hamiltonian among given determinants, and the density matrix of a state of them.

Two determinants are connected if they share the string of one spin, or if both their strings
differ by one electron. So each determinant is compared only with those that share a string, and
with those whose up string is a single excitation of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyqmc_mpi.ci.selected.bits import (
    MOST_ORBITALS,
    Words,
    compiled,
    count_bits,
    double_sign,
    list_difference,
    single_sign,
)
from pyqmc_mpi.ci.selected.integrals import (
    Integrals,
    antisymmetrised,
    diagonal,
    occupied,
    single_element,
)
from pyqmc_mpi.system import Floats, Integers

Columns = NDArray[np.int32]

_BATCH = 2**21  # matrix elements


class _Groups(NamedTuple):
    """The determinants, grouped by the string of one spin.

    strings   (groups, 2): the distinct strings.
    group     (determinants,): that of each.
    members   (determinants,): those of group g, ascending, at starts[g] to starts[g + 1].
    partners  (determinants, 2): the string of the other spin of each member.
    """

    strings: Words
    group: Integers
    starts: Integers
    members: Integers
    partners: Words


class Hamiltonian:
    """H = diagonal + triangle + triangle^T, where `triangle` has each connected pair once."""

    def __init__(self, integrals: Integrals, determinants: Words) -> None:
        self._determinants = determinants
        self._orbitals = len(integrals.irreps)
        self.diagonal = diagonal(integrals, determinants)
        starts, columns = _connected_pairs(determinants)
        elements = _elements(integrals, determinants, starts, columns)
        self._starts = starts
        self._columns = columns
        # With starts of 64 bits, SciPy would widen the columns too.
        narrow = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        self._triangle = sparse.csr_array((elements, columns, narrow), (len(determinants),) * 2)

    def __matmul__(self, vectors: Floats) -> Floats:
        """`vectors` is (determinants, states)."""
        between = self._triangle @ vectors + self._triangle.T @ vectors
        return np.asarray(self.diagonal[:, None] * vectors + between)

    def density_matrix(self, state: Floats) -> Floats:
        """(orbitals, orbitals): <a+_p a_r> summed over spins, for `state` (determinants,)."""
        half = np.zeros((self._orbitals, self._orbitals))
        _add_density(self._determinants, self._starts, self._columns, state, half)
        return np.asarray(half + half.T)


def _connected_pairs(determinants: Words) -> tuple[Integers, Columns]:
    """The row starts and the columns of the triangle."""
    up = _grouped(determinants[:, :2], determinants[:, 2:])
    down = _grouped(determinants[:, 2:], determinants[:, :2])
    lengths = np.zeros(len(determinants), dtype=np.int64)
    buffer = np.empty(_BATCH + len(determinants), dtype=np.int32)
    singles = _earlier_singles(up.strings)
    parts = []
    done = 0
    while done < len(determinants):
        done, count = _find_pairs(determinants, up, down, *singles, done, lengths, buffer)
        parts.append(buffer[:count].copy())
    return np.concatenate([[0], lengths.cumsum()]), np.concatenate(parts)


def _grouped(strings: Words, partners: Words) -> _Groups:
    distinct, group, counts = np.unique(strings, axis=0, return_inverse=True, return_counts=True)
    members = np.argsort(group.ravel(), kind="stable")
    starts = np.concatenate([[0], counts.cumsum()])
    return _Groups(distinct, group.ravel(), starts, members, partners[members])


@compiled
def _moved(strings: Words, row: int, low: np.uint64, high: np.uint64) -> int:
    """The number of electrons by which strings[row] differs from the string (low, high)."""
    return (count_bits(strings[row, 0] ^ low) + count_bits(strings[row, 1] ^ high)) // 2


@compiled
def _earlier_singles(strings: Words) -> tuple[Integers, Integers]:
    """For each string, the earlier ones that differ by one electron: their starts, and the list."""
    starts = np.zeros(len(strings) + 1, np.int64)
    found = []
    for row in range(len(strings)):
        for earlier in range(row):
            if _moved(strings, earlier, strings[row, 0], strings[row, 1]) == 1:
                found.append(earlier)
        starts[row + 1] = len(found)
    return starts, np.array(found, np.int64)


@compiled
def _find_pairs(
    determinants: Words,
    up: _Groups,
    down: _Groups,
    single_starts: Integers,
    singles: Integers,
    row: int,
    lengths: Integers,
    columns: Columns,
) -> tuple[int, int]:
    """From `row` on, until a batch is full. Gives the next row, and the number of columns."""
    count = 0
    while row < len(determinants) and count < _BATCH:
        first = count
        up_string = determinants[row, :2]
        down_string = determinants[row, 2:]
        group = up.group[row]
        count = _add_members(up, group, row, down_string, 2, columns, count)
        count = _add_members(down, down.group[row], row, up_string, 2, columns, count)
        for single in singles[single_starts[group] : single_starts[group + 1]]:
            count = _add_members(up, single, len(determinants), down_string, 1, columns, count)
        lengths[row] = count - first
        row += 1
    return row, count


@compiled
def _add_members(
    groups: _Groups, group: int, end: int, string: Words, most: int, columns: Columns, count: int
) -> int:
    """Append the members below `end` whose other string is 1 to `most` electrons from `string`."""
    low = string[0]
    high = string[1]
    for place in range(groups.starts[group], groups.starts[group + 1]):
        if groups.members[place] >= end:
            break
        if 1 <= _moved(groups.partners, place, low, high) <= most:
            columns[count] = groups.members[place]
            count += 1
    return count


@compiled
def _elements(
    integrals: Integrals, determinants: Words, starts: Integers, columns: Columns
) -> Floats:
    elements = np.empty(len(columns))
    holes = np.empty(2, np.int64)
    particles = np.empty(2, np.int64)
    for row in range(len(determinants)):
        determinant = determinants[row]
        electrons = occupied(determinant)
        for place in range(starts[row], starts[row + 1]):
            other = determinants[columns[place]]
            list_difference(other, determinant, particles)
            if list_difference(determinant, other, holes) == 1:
                sign = single_sign(determinant, holes[0], particles[0])
                size = single_element(integrals, electrons, holes[0], particles[0])
            else:
                sign = double_sign(determinant, holes[0], holes[1], particles[0], particles[1])
                size = antisymmetrised(integrals, holes[0], holes[1], particles[0], particles[1])
            elements[place] = sign * size
    return elements


@compiled
def _add_density(
    determinants: Words, starts: Integers, columns: Columns, state: Floats, half: Floats
) -> None:
    """Add to `half` a matrix that, with its transpose, is the density matrix."""
    holes = np.empty(2, np.int64)
    particles = np.empty(2, np.int64)
    for row in range(len(determinants)):
        determinant = determinants[row]
        for k in occupied(determinant):
            half[k % MOST_ORBITALS, k % MOST_ORBITALS] += state[row] ** 2 / 2
        for column in columns[starts[row] : starts[row + 1]]:
            if list_difference(determinant, determinants[column], holes) == 1:
                list_difference(determinants[column], determinant, particles)
                term = single_sign(determinant, holes[0], particles[0]) * state[row] * state[column]
                half[holes[0] % MOST_ORBITALS, particles[0] % MOST_ORBITALS] += term
