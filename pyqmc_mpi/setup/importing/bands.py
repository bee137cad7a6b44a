"""The occupied bands of a file at one twist: chosen, read, checked and turned to their k-points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.formats.orbitals.bands import StoredBands
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile
from pyqmc_mpi.meanfield.crystal.bands import Bands, in_plane_waves
from pyqmc_mpi.setup.importing.k_points import Image
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.plane_waves import SAME_LEVEL, PlaneWaveBands, band_counts
from pyqmc_mpi.system.supercell import Crystal

_WHOLE_OCCUPATION = 1e-6
_OVERLAP_TOLERANCE = 0.02


class Choice(NamedTuple):
    """At one k: the `bands` to read from a stored set, lowest first, of which some are `kept`.

    It reads more than it keeps where the last one is degenerate.
    """

    set_of_bands: int
    bands: tuple[int, ...]
    kept: int


def set_of(stored: StoredBands, image: Image, spin: int) -> int:
    return min(spin ^ image.operation.swaps_spins, len(stored.levels) - 1)


def levels_of(stored: StoredBands, images: list[Image], spin: int) -> list[Floats]:
    """At each of the `images`, in the file's order."""
    return [stored.levels[set_of(stored, one, spin)][one.index_of_k] for one in images]


def occupations_of(stored: StoredBands, images: list[Image], spin: int) -> list[Floats]:
    """Likewise. Empty if the file has none."""
    if (table := stored.occupations) is None:
        return []
    return [table[spin ^ one.operation.swaps_spins][one.index_of_k] for one in images]


def choose_bands(
    stored: StoredBands, images: list[Image], spin: int, electrons: int
) -> list[Choice]:
    """The lowest, unless the file has put just these electrons into others."""
    levels = levels_of(stored, images, spin)
    orders = [own.argsort(kind="stable")[: np.isfinite(own).sum()] for own in levels]
    ascending = [own[order] for own, order in zip(levels, orders, strict=True)]
    if (held := sum(map(len, orders))) < electrons:
        raise FileFault(
            f"it has {held} bands at this twist, for {electrons} {('up', 'down')[spin]} electrons. "
            "Compute more bands, or check `charge` and `spin`"
        )
    counts = band_counts(ascending, electrons).tolist()
    lowest = sum(own[:count].sum() for own, count in zip(ascending, counts, strict=True))
    sets = [set_of(stored, one, spin) for one in images]
    filled = _filled(occupations_of(stored, images, spin), orders)
    if sum(map(len, filled)) == electrons > 0:
        energy = sum(own[bands].sum() for own, bands in zip(levels, filled, strict=True))
        if energy > lowest + electrons * SAME_LEVEL:
            return [Choice(n, tuple(own), len(own)) for n, own in zip(sets, filled, strict=True)]
    return [
        Choice(n, tuple(order[: _with_equal_ones(own, count)].tolist()), count)
        for n, order, own, count in zip(sets, orders, ascending, counts, strict=True)
    ]


def _filled(occupations: list[Floats], orders: list[Integers]) -> list[list[int]]:
    """The full bands at each k, lowest first. Empty if any band is partly filled."""
    if not occupations or any(
        abs(own * (1 - own)).max() > _WHOLE_OCCUPATION for own in occupations
    ):
        return []
    pairs = zip(occupations, orders, strict=True)
    return [order[own[order] > 0.5].tolist() for own, order in pairs]


def _with_equal_ones(levels: Floats, count: int) -> int:
    return count and int(np.searchsorted(levels, levels[count - 1] + SAME_LEVEL))


def read_occupied(
    content: OrbitalFile, crystal: Crystal, images: list[Image], choices: list[Choice]
) -> list[PlaneWaveBands]:
    """At those k-points of the `crystal` that have any. A stored k is read once for its images."""
    cell = Cell(crystal.lattice)
    stored: dict[tuple[int, int, tuple[int, ...]], PlaneWaveBands] = {}
    found = []
    for k, image, choice in zip(crystal.k_points, images, choices, strict=True):
        if not choice.kept:
            continue
        key = choice.set_of_bands, image.index_of_k, choice.bands
        if key not in stored:
            stored[key] = _read(content, crystal, *key)
        found.append(_turned(stored[key], image, k, cell).lowest(choice.kept, cell))
    return found


def _read(
    content: OrbitalFile, crystal: Crystal, set_of_bands: int, index: int, bands: tuple[int, ...]
) -> PlaneWaveBands:
    stored = content.bands
    assert stored is not None
    k = stored.k_points[index]
    levels = stored.levels[set_of_bands][index][list(bands)]
    values, waves = stored.read(set_of_bands, index, bands)
    if not np.isfinite(values).all():
        raise FileFault("a coefficient is NaN or infinite: run the calculation again")
    if waves is not None:
        to_reduced = np.rint(Cell(crystal.lattice).reduced @ np.linalg.inv(crystal.lattice))
        indices = waves @ to_reduced.T.astype(np.int64)
        found = PlaneWaveBands(k, indices, values.astype(np.complex64), levels)
    elif values.shape[1] == content.functions:
        (own,) = in_plane_waves(crystal, Bands(content.contractions, k[None], [values.T]))
        found = replace(own, levels=levels)
    else:
        raise FileFault(f"its orbitals do not have the {content.functions} functions of its basis")
    overlaps = found.coefficients.conj() @ found.coefficients.T
    if not (error := abs(overlaps - np.eye(len(bands))).max()) < _OVERLAP_TOLERANCE:
        raise FileFault(
            f"its bands at k-point {index + 1} are not orthonormal (off by {error:.2g}). QMC needs "
            "those of norm-conserving potentials, and not of ultrasoft ones or PAW"
        )
    return found


def _turned(bands: PlaneWaveBands, image: Image, k: Floats, cell: Cell) -> PlaneWaveBands:
    """Under r -> r R + t, the wave q becomes q R and gains the phase exp(-i q R . t)."""
    rotation, shift, _ = image.operation
    waves = (bands.k + bands.indices @ cell.reciprocal) @ rotation
    coefficients = bands.coefficients
    if shift.any():
        coefficients = coefficients * np.exp(-1j * waves @ shift).astype(np.complex64)
    if image.sign < 0:
        coefficients = coefficients.conj()
    indices = np.rint((image.sign * waves - k) @ cell.reduced.T / (2 * np.pi)).astype(np.int64)
    return PlaneWaveBands(k, indices, coefficients, bands.levels)
