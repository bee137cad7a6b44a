"""From the occupied bands of each k-point to splines of a measured accuracy."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.meanfield.basis.gaussians import Contraction, to_shells
from pyqmc_mpi.meanfield.crystal.spline_error import SplineError
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.parallel.node import process_memory_limit
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.cell import Cell, is_whole
from pyqmc_mpi.system.supercell import Crystal
from pyqmc_mpi.wavefunction.expansion import Expansion, single_determinant
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch, plane_wave_amplitudes
from pyqmc_mpi.wavefunction.shell import Shell

Complexes = NDArray[np.complex128]

LEAST_GAP = 1e-4  # hartree; a smaller one is an open shell
_FIRST_SPACING = 0.2  # bohr
_LEAST_SPACING = 0.05
_FEWEST_KNOTS = 8
# The variance that the splines may add for each electron, over the largest Z_eff, in hartree^2.
# That is about 3 % of what an optimised Jastrow factor leaves.
_ADDED_VARIANCE = 4e-4
_TOO_TIGHT = (
    "even the finest default grid leaves the splines a larger error than it should. Use a basis "
    "with less tight Gaussians, or give a smaller `spline_spacing`"
)


@dataclass(frozen=True, eq=False)
class Bands:
    """`occupied` has the coefficients (functions, bands) at each of the `k_points`."""

    contractions: list[Contraction]
    k_points: Floats
    occupied: list[Complexes]


def spline_expansion(
    crystal: Crystal, bands: Bands, spacing: float | None
) -> tuple[Expansion, str, tuple[str, ...]]:
    """The determinant, its description, and warnings. `spacing` is that of the knots, in bohr."""
    system = crystal.system
    is_complex = not Cell(crystal.lattice, crystal.twist).has_real_twist
    shells, bloch = _bloch(crystal, bands, is_complex)
    error = SplineError(bloch, shells)
    allowed = _ADDED_VARIANCE * system.charges.max()
    bloch = _with_grid(bloch, error, spacing, allowed)
    if (size := bloch.table_bytes) > process_memory_limit():
        message = f"the splines need {size / 1e9:.3g} GB. Use a larger spacing, or a smaller cell."
        raise SettingError(message, "spline_spacing")
    occupied = np.arange(system.up)
    expansion = single_determinant(shells, np.zeros((1, 0, system.up)), occupied, occupied, False)
    description = (
        f"{'complex' if bloch.is_complex else 'real'}, at {len(bands.k_points)} k: splines on "
        f"{'x'.join(map(str, bloch.grid))} knots in {size / 1e6:.0f} MB, whose error adds at most "
        f"{bloch.errors[0]:.1g} hartree and {bloch.errors[1]:.1g} to the variance for each electron"
    )
    is_coarse = not spacing and bloch.errors[1] > allowed
    warnings = (_TOO_TIGHT,) if is_coarse else ()
    return replace(expansion, bloch=bloch), description, warnings


def overlaps_at_each_k(crystal: Crystal, bands: Bands) -> Iterator[Complexes]:
    """(bands, bands), from their plane waves. Very tight Gaussians lose a little of their norm."""
    shells, bloch = _bloch(crystal, bands, is_complex=True)
    bloch = replace(bloch, grid=_grid(bloch.cell, _FIRST_SPACING))
    fractions = bloch.fractions - np.rint(bloch.fractions)
    for fraction in np.unique(fractions, axis=0):
        own = np.flatnonzero((fractions == fraction).all(axis=1))
        amplitudes = plane_wave_amplitudes(bloch, shells, fraction, own)
        yield amplitudes.conj().T @ amplitudes


def _bloch(crystal: Crystal, bands: Bands, is_complex: bool) -> tuple[tuple[Shell, ...], Bloch]:
    """With no grid yet."""
    points = [pair for pair in zip(bands.k_points, bands.occupied, strict=True) if pair[1].size]
    paired, real = (points, []) if is_complex else _real_combinations(crystal.lattice, points)
    coefficients = np.hstack([orbitals for _, orbitals in paired + real])
    shells, parts = to_shells(bands.contractions, np.array([coefficients.real, coefficients.imag]))
    return shells, Bloch(
        lattice=crystal.lattice,
        centres=np.array([atom.position for atom in crystal.atoms]),
        vectors=np.array([k for k, orbitals in paired + real for _ in orbitals.T]),
        coefficients=parts,
        pairs=sum(orbitals.shape[1] for _, orbitals in paired),
        is_complex=is_complex,
        grid=np.zeros(3, dtype=np.int64),
        errors=np.zeros(2),
    )


def _real_combinations(
    lattice: Floats, points: list[tuple[Floats, Complexes]]
) -> tuple[list[tuple[Floats, Complexes]], list[tuple[Floats, Complexes]]]:
    """One of each pair of k and -k; and the k that are their own opposites, with real bands."""
    paired: list[tuple[Floats, Complexes]] = []
    real = []
    for k, orbitals in points:
        if is_whole(lattice @ k / np.pi):
            both = np.hstack([orbitals.real, orbitals.imag])
            mixing = np.linalg.svd(both)[2][: orbitals.shape[1]]
            real.append((k, (both @ mixing.T).astype(complex)))
        elif not any(is_whole(lattice @ (k + other) / (2 * np.pi)) for other, _ in paired):
            paired.append((k, orbitals))
    columns = sum(2 * own.shape[1] for _, own in paired) + sum(own.shape[1] for _, own in real)
    if columns != sum(own.shape[1] for _, own in points):
        message = "k and -k hold other numbers of electrons. An open shell is not supported here."
        raise SettingError(message, "twists")
    return paired, real


def _with_grid(bloch: Bloch, error: SplineError, spacing: float | None, allowed: float) -> Bloch:
    """With no `spacing` given, the grid is refined until the added variance is `allowed`."""
    present = spacing or _FIRST_SPACING
    while True:
        grid = _grid(bloch.cell, present)
        errors = error.on(grid)
        if spacing or errors[1] <= allowed or present == _LEAST_SPACING:
            return replace(bloch, grid=grid, errors=errors)
        # The variance falls as the fourth power of the spacing, or faster while that is coarse.
        factor = np.clip((allowed / errors[1]) ** (1 / 6), 0.7, 0.93)
        present = max(factor * present, _LEAST_SPACING)


def _grid(cell: Cell, spacing: float) -> Integers:
    knots = np.ceil(np.linalg.norm(cell.reduced, axis=1) / spacing)
    return np.asarray(np.maximum(knots, _FEWEST_KNOTS), dtype=np.int64)
