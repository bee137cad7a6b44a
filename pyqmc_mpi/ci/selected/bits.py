"""Determinants as strings of bits.

A determinant is four 64-bit words: two for the up electrons, then two for the down ones. Spin
orbital k = MOST_ORBITALS * spin + orbital is bit k, and the electrons are in the order of k.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.simd.compiler import CHECK_BOUNDS
from pyqmc_mpi.system import Flags, Integers

Words = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])

MOST_ORBITALS = 128
WORDS = 4
_ONE = np.uint64(1)


def compiled(function: Function) -> Function:
    """These loops run once, on rank 0, so they are compiled as they are needed and not cached."""
    return cast(Function, numba.njit(boundscheck=CHECK_BOUNDS, error_model="numpy")(function))


def to_words(up: Flags, down: Flags) -> Words:
    """(determinants, WORDS), from the occupations (determinants, orbitals) of each spin."""
    flags = np.zeros((len(up), 2, MOST_ORBITALS), dtype=bool)
    flags[:, 0, : up.shape[1]] = up
    flags[:, 1, : down.shape[1]] = down
    packed = np.packbits(flags, axis=2, bitorder="little")
    return packed.view("<u8").reshape(len(up), WORDS)


def to_flags(words: Words, orbitals: int) -> Flags:
    """(determinants, 2, orbitals): the occupations of each spin."""
    packed = words.view(np.uint8).reshape(len(words), 2, MOST_ORBITALS // 8)
    return np.unpackbits(packed, axis=2, count=orbitals, bitorder="little").view(bool)


def excited(words: Words, excitations: NDArray[np.uint8]) -> Words:
    """Each determinant with the spin orbitals in its row of `excitations` flipped, in turn."""
    result = words.copy()
    rows = np.arange(len(words))
    for flipped in excitations.T:
        result[rows, flipped // 64] ^= _ONE << (flipped % 64).astype(np.uint64)
    return result


@compiled
def count_bits(word: np.uint64) -> int:
    """By sums over ever wider fields, which LLVM recognises as one instruction."""
    word -= (word >> _ONE) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@compiled
def is_occupied(determinant: Words, k: int) -> bool:
    return bool((determinant[k >> 6] >> np.uint64(k & 63)) & _ONE)


@compiled
def list_difference(determinant: Words, other: Words, found: Integers) -> int:
    """Fill `found` with the spin orbitals that only `determinant` occupies. Gives their number."""
    count = 0
    for place in range(WORDS):
        word = determinant[place] & ~other[place]
        while word:
            found[count] = 64 * place + count_bits(~word & (word - _ONE))
            count += 1
            word &= word - _ONE
    return count


@compiled
def _electrons_below(determinant: Words, k: int) -> int:
    count = count_bits(determinant[k >> 6] & ((_ONE << np.uint64(k & 63)) - _ONE))
    for place in range(k >> 6):
        count += count_bits(determinant[place])
    return count


@compiled
def single_sign(determinant: Words, p: int, r: int) -> int:
    """The sign of a+_r a_p |D>: -1 for each electron between spin orbitals p and r."""
    passed = _electrons_below(determinant, p) + _electrons_below(determinant, r) + (p < r)
    return 1 - 2 * (passed & 1)


@compiled
def double_sign(determinant: Words, p: int, q: int, r: int, s: int) -> int:
    """The sign of a+_r a_p a+_s a_q |D>. The move from q to s may cross the path from p to r."""
    crossings = ((p < q) != (r < q)) + ((p < s) != (r < s))
    return (
        single_sign(determinant, p, r) * single_sign(determinant, q, s) * (1 - 2 * (crossings & 1))
    )
