"""The integrals of the active orbitals, and the Slater-Condon rules. Energies are in hartree."""

from typing import NamedTuple

import numpy as np
from pyscf import ao2mo

from pyqmc_mpi.ci.selected.bits import MOST_ORBITALS, WORDS, Words, compiled, list_difference
from pyqmc_mpi.system import Floats, Integers


class Integrals(NamedTuple):
    """H = constant + sum h_pq a+_p a_q + 1/2 sum (pq|rs) a+_p a+_r a_s a_q, in n real orbitals.

    one_body  (n, n): h_pq, with the field of any frozen core.
    two_body  (pairs, pairs): (pq|rs) at [pair[p, q], pair[r, s]].
    irreps    (n,): PySCF's numbers, whose exclusive or is their product.
    """

    constant: float
    one_body: Floats
    two_body: Floats
    pair: Integers
    irreps: Integers


def make_integrals(
    constant: float, one_body: Floats, two_body: Floats, irreps: Integers
) -> Integrals:
    """`two_body` may be in any of PySCF's packed forms."""
    count = len(irreps)
    rows, columns = np.tril_indices(count)
    pair = np.empty((count, count), dtype=np.int64)
    pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
    packed = np.ascontiguousarray(ao2mo.restore(4, two_body, count))
    return Integrals(float(constant), np.ascontiguousarray(one_body), packed, pair, irreps)


def rotated(integrals: Integrals, rotation: Floats) -> Integrals:
    """In the orbitals that are the columns of `rotation` (n, n), each of its old irrep."""
    one_body = rotation.T @ integrals.one_body @ rotation
    two_body = ao2mo.full(integrals.two_body, rotation)
    return make_integrals(integrals.constant, one_body, two_body, integrals.irreps)


@compiled
def antisymmetrised(integrals: Integrals, p: int, q: int, r: int, s: int) -> float:
    """<pq||rs> = (pr|qs) - (ps|qr) of spin orbitals. p has the spin of r, and q that of s."""
    is_parallel = p // MOST_ORBITALS == q // MOST_ORBITALS
    p %= MOST_ORBITALS
    q %= MOST_ORBITALS
    r %= MOST_ORBITALS
    s %= MOST_ORBITALS
    value: float = integrals.two_body[integrals.pair[p, r], integrals.pair[q, s]]
    if is_parallel:
        value -= integrals.two_body[integrals.pair[p, s], integrals.pair[q, r]]
    return value


@compiled
def single_element(integrals: Integrals, electrons: Integers, p: int, r: int) -> float:
    """h_pr + sum_k <pk||rk> over the occupied spin orbitals `electrons`, without the sign."""
    value: float = integrals.one_body[p % MOST_ORBITALS, r % MOST_ORBITALS]
    for k in electrons:
        value += antisymmetrised(integrals, p, k, r, k)
    return value


@compiled
def occupied(determinant: Words) -> Integers:
    """Its spin orbitals, ascending."""
    found = np.empty(2 * MOST_ORBITALS, np.int64)
    return found[: list_difference(determinant, np.zeros(WORDS, np.uint64), found)]


@compiled
def diagonal(integrals: Integrals, determinants: Words) -> Floats:
    """(determinants,): <D|H|D> = constant + sum_k h_kk + sum_{l<k} <kl||kl>."""
    energies = np.empty(len(determinants))
    for index in range(len(determinants)):
        electrons = occupied(determinants[index])
        energy = integrals.constant
        for place, k in enumerate(electrons):
            energy += integrals.one_body[k % MOST_ORBITALS, k % MOST_ORBITALS]
            for earlier in electrons[:place]:
                energy += antisymmetrised(integrals, k, earlier, k, earlier)
        energies[index] = energy
    return energies
