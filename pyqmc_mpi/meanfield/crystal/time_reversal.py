"""From occupied bands to the real columns of a table: half as many, where time reversal allows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.system import Integers
from pyqmc_mpi.system.arrays import Complexes
from pyqmc_mpi.system.cell import Cell, is_whole
from pyqmc_mpi.system.plane_waves import PlaneWaveBands
from pyqmc_mpi.system.supercell import Crystal
from pyqmc_mpi.wavefunction.periodic.bloch import Group

Sums = NDArray[np.complex64]
# The weight that an occupied orbital's conjugate may have outside the occupied ones. A solver
# leaves the square of its residual over the gap, and a partly filled level about a half.
_LEAK = 1e-3
_WAVES_AT_A_TIME = 2**14


@dataclass(frozen=True, eq=False)
class WaveSums:
    """The columns of a `group`, as the real and the imaginary parts of sums of plane waves.

    `coefficients` (sums, waves) belong to the `indices` (waves, 3) of G. Their squares add up to
    the number of electrons that the group holds.
    """

    group: Group
    indices: Integers
    coefficients: Sums


def complex_sums(crystal: Crystal, bands: Sequence[PlaneWaveBands]) -> list[WaveSums]:
    """Orthonormal ones, for each k that has a band."""
    cell = Cell(crystal.lattice)
    found = []
    for own in (one for one in bands if len(one.coefficients)):
        # A file's k has few digits, and the phases must be those of the twist.
        turns = np.rint(crystal.supercell.lattice @ own.k / (2 * np.pi) - crystal.twist)
        fraction = cell.reduced @ np.linalg.solve(crystal.supercell.lattice, turns + crystal.twist)
        whole = np.rint(fraction).astype(np.int64)
        is_used = own.coefficients.any(axis=0)
        coefficients = _orthonormal(own.coefficients[:, is_used].astype(np.complex64, copy=False))
        group = Group(fraction - whole, 2 * len(coefficients), True)
        found.append(WaveSums(group, own.indices[is_used] + whole, coefficients))
    return found


def real_sums(points: list[WaveSums]) -> list[WaveSums] | None:
    """Real columns with the determinant of these complex ones. None if there are none such."""
    found = []
    for place, own in enumerate(points):
        opposite = [k for k, other in enumerate(points) if _are_opposite(own, other)]
        if not opposite:
            return None
        if opposite[0] < place:
            continue
        real = _made_real(own) if opposite[0] == place else _for_both(own, points[opposite[0]])
        if real is None:
            return None
        found.append(real)
    return found


def _are_opposite(one: WaveSums, other: WaveSums) -> bool:
    return is_whole(one.group.fraction + other.group.fraction)


def _overlaps(left: Sums, right: Sums) -> Complexes:
    """sum_G left_iG right_jG*, in double precision."""
    total = np.zeros((len(left), len(right)), dtype=complex)
    for first in range(0, left.shape[1], _WAVES_AT_A_TIME):
        waves = slice(first, first + _WAVES_AT_A_TIME)
        total += left[:, waves].astype(complex) @ right[:, waves].conj().T
    return total


def _orthonormal(bands: Sums) -> Sums:
    """By Loewdin's mixing, which leaves orthonormal ones as they are."""
    weights, vectors = np.linalg.eigh(_overlaps(bands, bands))
    return np.asarray((vectors / np.sqrt(weights) @ vectors.conj().T).astype(np.complex64) @ bands)


def _with_conjugates(own: WaveSums, opposite: WaveSums) -> tuple[Integers, Sums, Sums]:
    """One list of G at the first one's k. On it, its bands and the conjugates of the other's."""
    whole = np.rint(own.group.fraction + opposite.group.fraction).astype(np.int64)
    both = np.vstack([own.indices, -opposite.indices - whole])
    corner = both - both.min(axis=0)
    keys = np.ravel_multi_index(tuple(corner.T), tuple(corner.max(axis=0) + 1))
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    bands = np.zeros((len(own.coefficients), len(firsts)), dtype=np.complex64)
    conjugates = np.zeros((len(opposite.coefficients), len(firsts)), dtype=np.complex64)
    bands[:, places[: len(own.indices)]] = own.coefficients
    conjugates[:, places[len(own.indices) :]] = opposite.coefficients.conj()
    return both[firsts], bands, conjugates


def _is_closed(overlaps: Complexes) -> bool:
    """By those between some orthonormal bands and the conjugates of others."""
    cosines = np.linalg.svd(overlaps, compute_uv=False)
    return overlaps.shape[0] == overlaps.shape[1] and bool(1 - cosines.min() ** 2 < _LEAK)


def _for_both(own: WaveSums, opposite: WaveSums) -> WaveSums | None:
    """The real and the imaginary parts at k stand for the bands at k and -k."""
    if not _is_closed(_overlaps(*_with_conjugates(own, opposite)[1:])):
        return None
    return replace(own, coefficients=2**0.5 * own.coefficients)


def _made_real(own: WaveSums) -> WaveSums | None:
    """At a k that is its own opposite: the leading mixtures of the real and imaginary parts."""
    indices, bands, conjugates = _with_conjugates(own, own)
    overlaps = _overlaps(bands, conjugates)
    if not _is_closed(overlaps):
        return None
    count = len(bands)
    a, b = overlaps.real, overlaps.imag
    weights, vectors = np.linalg.eigh((np.eye(2 * count) + np.block([[a, b], [b, -a]])) / 2)
    leading = (vectors[:, count:] / np.sqrt(weights[count:])).T
    # Real band n is Re(z_n . psi), and two of them share a sum.
    z = np.zeros((count + count % 2, count), dtype=complex)
    z[:count] = (leading[:, :count] - 1j * leading[:, count:]) / 2
    sums = (z[::2] + 1j * z[1::2]).astype(np.complex64) @ bands
    sums += (z[::2] - 1j * z[1::2]).conj().astype(np.complex64) @ conjugates
    return WaveSums(Group(np.rint(2 * own.group.fraction) / 2, count, False), indices, sums)
