"""From occupied bands in plane waves to splines of a measured accuracy."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from pyqmc_mpi.meanfield.crystal.spline_error import SplineError, fit_on
from pyqmc_mpi.meanfield.crystal.time_reversal import WaveSums, complex_sums, real_sums
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.parallel.node import process_memory_limit
from pyqmc_mpi.system import Integers, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.plane_waves import PlaneWaveBands
from pyqmc_mpi.system.supercell import Crystal
from pyqmc_mpi.wavefunction.expansion import Expansion, single_determinant
from pyqmc_mpi.wavefunction.periodic.plane_wave_bloch import Amplitudes, PlaneWaveBloch

LEAST_SPACING = 0.05  # bohr
_SPACINGS = np.geomspace(0.8, LEAST_SPACING, 128).tolist()
_FEWEST_KNOTS = 8
# The variance that the splines may add for each electron, over the largest Z_eff, in hartree^2.
# That is about 3 % of what an optimised Jastrow factor leaves.
_ADDED_VARIANCE = 4e-4
_TOO_TIGHT = (
    "even the finest default grid leaves the splines a larger error than it should. Use smoother "
    "orbitals, or give a smaller `spline_spacing`"
)


@dataclass(frozen=True)
class SplineSettings:
    """None leaves a choice to the rules. `spacing` is that of the knots, in bohr."""

    spacing: float | None = None


def plane_wave_expansion(
    crystal: Crystal,
    up: Sequence[PlaneWaveBands],
    down: Sequence[PlaneWaveBands],
    settings: SplineSettings,
) -> tuple[Expansion, str, tuple[str, ...]]:
    """The determinant, its description, and warnings.

    `up` and `down` have the occupied bands at the crystal's k-points. If they are one object, the
    spins share a table.
    """
    system = crystal.system
    _check_counts(system, up, down)
    sets, is_complex = _columns(crystal, [up] if down is up else [up, down])
    cell = Cell(crystal.lattice)
    electrons = system.up if down is up else system.electrons
    error = SplineError(cell, chain(*sets))
    allowed = allowed_variance(system)
    spacing = settings.spacing or _coarsest_spacing(cell, error, electrons * allowed)
    grid = _grid(cell, spacing)
    bloch = PlaneWaveBloch(
        lattice=crystal.lattice,
        is_complex=is_complex,
        grid=grid,
        errors=error.on(grid) / electrons,
        sets=[[sums.group for sums in own] for own in sets],
        amplitudes=[[_within(grid, sums) for sums in own] for own in sets],
    )
    if (size := bloch.table_bytes) > process_memory_limit():
        message = f"the splines need {size / 1e9:.3g} GB. Use a larger spacing, or a smaller cell."
        raise SettingError(message, "spline_spacing")
    no_functions = np.zeros((len(sets), 0, max(system.up, system.down)))
    occupied = np.arange(system.up), np.arange(system.down)
    expansion = replace(single_determinant((), no_functions, *occupied, False), bloch=bloch)
    is_coarse = not settings.spacing and bloch.errors[1] > allowed
    return expansion, _description(bloch, crystal.cells), (_TOO_TIGHT,) if is_coarse else ()


def allowed_variance(system: System) -> float:
    """That which the splines may add for each electron, in hartree^2."""
    return float(_ADDED_VARIANCE * system.charges.max())


def _check_counts(system: System, *spins: Sequence[PlaneWaveBands]) -> None:
    counts = [sum(len(own.coefficients) for own in bands) for bands in spins]
    if counts != [system.up, system.down]:
        raise SettingError(
            f"the bands hold {counts[0]} up and {counts[1]} down electrons, and the cell has "
            f"{system.up} and {system.down}. Check its `charge` and `spin`."
        )


def _columns(
    crystal: Crystal, spins: list[Sequence[PlaneWaveBands]]
) -> tuple[list[list[WaveSums]], bool]:
    """Those of each spin, and whether the determinants are complex. Both are, if either is."""
    sets = [complex_sums(crystal, bands) for bands in spins]
    if crystal.supercell.has_real_twist:
        real = [own for own in map(real_sums, sets) if own is not None]
        if len(real) == len(sets):
            return real, False
    return sets, True


def _coarsest_spacing(cell: Cell, error: SplineError, allowed: float) -> float:
    def is_enough(spacing: float) -> bool:
        return bool(error.on(_grid(cell, spacing))[1] <= allowed)

    return float(_SPACINGS[bisect_left(_SPACINGS, True, hi=len(_SPACINGS) - 1, key=is_enough)])


def _grid(cell: Cell, spacing: float) -> Integers:
    knots = np.ceil(np.linalg.norm(cell.reduced, axis=1) / spacing)
    return np.asarray(np.maximum(knots, _FEWEST_KNOTS), dtype=np.int64)


def _within(grid: Integers, sums: WaveSums) -> Amplitudes:
    is_held = fit_on(grid, sums.indices + sums.group.fraction)
    return Amplitudes(sums.indices[is_held].astype(np.int16), sums.coefficients[:, is_held])


def _description(bloch: PlaneWaveBloch, k_points: int) -> str:
    return (
        f"{'complex' if bloch.is_complex else 'real'}, at {k_points} k: splines on "
        f"{'x'.join(map(str, bloch.grid))} knots in {bloch.table_bytes / 1e6:.0f} MB, whose error "
        f"adds at most {bloch.errors[0]:.1g} hartree and {bloch.errors[1]:.1g} to the variance for "
        "each electron"
    )
