"""From occupied bands in plane waves to splines of a measured accuracy."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from pyqmc_mpi.console import roughly
from pyqmc_mpi.meanfield.crystal.hybrid import SphereFit, Split, unsplit
from pyqmc_mpi.meanfield.crystal.spline_error import SplineError, fit_on
from pyqmc_mpi.meanfield.crystal.time_reversal import WaveSums, complex_sums, real_sums
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.parallel.node import process_memory_limit
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.plane_waves import PlaneWaveBands
from pyqmc_mpi.system.supercell import Crystal
from pyqmc_mpi.wavefunction.expansion import Expansion, single_determinant
from pyqmc_mpi.wavefunction.periodic.bloch import PADDING
from pyqmc_mpi.wavefunction.periodic.plane_wave_bloch import Amplitudes, PlaneWaveBloch
from pyqmc_mpi.wavefunction.periodic.spheres import Spheres

LEAST_SPACING = 0.05  # bohr
_SPACINGS = np.geomspace(0.8, LEAST_SPACING, 128).round(4).tolist()
_FEWEST_KNOTS = 8
# The variance that the splines may add for each electron, over the largest Z_eff, in hartree^2.
# That is about 3 % of what an optimised Jastrow factor leaves.
_ADDED_VARIANCE = 4e-4
_ADDED_ENERGY = 1e-5  # hartree for each electron; it binds where the grid is coarse
_ROUNDING_BIAS = 1e-6  # hartree for each electron, below which a table is in single precision
# Spheres take more arithmetic. So they replace only a plain table that has this size or is too
# coarse, and only if they need no more than this share of its memory.
_LARGE_TABLE = 32e6  # bytes
_HYBRID_SHARE = 0.5
SMALLER_TABLE = "Use a larger spacing, `spline_form: hybrid`, or a smaller cell."
_TOO_COARSE = {
    "plain": "even the finest default grid leaves the splines a larger error than it should. Use "
    "smoother orbitals, or give a smaller `spline_spacing`",
    "hybrid": "atomic spheres leave these orbitals a larger error than they should. Use a higher "
    "cutoff, or remove `spline_form`",
}


@dataclass(frozen=True)
class SplineSettings:
    """None leaves a choice to the rules. `spacing` is that of the knots, in bohr."""

    spacing: float | None = None
    form: Literal["plain", "hybrid"] | None = None
    precision: Literal["single", "double"] | None = None


class Splined(NamedTuple):
    """A determinant. The settings that were `chosen` would give it again."""

    expansion: Expansion
    description: str
    warnings: tuple[str, ...]
    chosen: SplineSettings


class _Candidate(NamedTuple):
    """Splines with this `spacing`. `bloch` has yet to get the amplitudes of the `splits`."""

    bloch: PlaneWaveBloch
    spacing: float
    splits: list[list[Split]]


def plane_wave_expansion(
    crystal: Crystal,
    up: Sequence[PlaneWaveBands],
    down: Sequence[PlaneWaveBands],
    settings: SplineSettings,
) -> Splined:
    """`up` and `down` have the occupied bands at the crystal's k-points.

    If they are one object, the spins share a table.
    """
    system = crystal.system
    _check_counts(system, up, down)
    sets, is_complex = _columns(crystal, [up] if down is up else [up, down])
    bloch, spacing, splits = _Splining(crystal, sets, is_complex, settings).best()
    if (size := bloch.table_bytes) > process_memory_limit():
        message = f"the splines need {size / 1e9:.3g} GB. {SMALLER_TABLE}"
        raise SettingError(message, "spline_spacing")
    bloch = bloch.holding([[_within(bloch.grid, split) for split in own] for own in splits])
    no_functions = np.zeros((len(sets), 0, max(system.up, system.down)))
    occupied = np.arange(system.up), np.arange(system.down)
    expansion = replace(single_determinant((), no_functions, *occupied, False), bloch=bloch)
    is_coarse = not settings.spacing and (bloch.errors > _allowed_errors(system)).any()
    warnings = (_TOO_COARSE[bloch.form],) if is_coarse else ()
    chosen = SplineSettings(spacing, bloch.form, bloch.precision)
    return Splined(expansion, _description(bloch, crystal.cells), warnings, chosen)


class _Splining:
    """The choices for these `sets` of orbitals: the form, the grid and the precision."""

    def __init__(
        self, crystal: Crystal, sets: list[list[WaveSums]], is_complex: bool, wanted: SplineSettings
    ) -> None:
        system = crystal.system
        self.crystal = crystal
        self.sets = sets
        self.is_complex = is_complex
        self.wanted = wanted
        self.cell = Cell(crystal.lattice)
        self.electrons = system.up if len(sets) == 1 else system.electrons
        self.allowed = _allowed_errors(system)
        # For each electron, well above that of the local energy of a bare determinant.
        self.variance = float(system.charges.max())

    def best(self) -> _Candidate:
        if self.wanted.form == "hybrid":
            return self._hybrid()
        plain = self._on_grid([list(map(unsplit, own)) for own in self.sets], None)
        is_good = plain.bloch.table_bytes < _LARGE_TABLE and all(plain.bloch.errors <= self.allowed)
        if is_good or self.wanted.form or self.wanted.spacing:
            return plain
        hybrid = self._hybrid()
        is_as_accurate = (hybrid.bloch.errors <= np.maximum(self.allowed, plain.bloch.errors)).all()
        is_smaller = hybrid.bloch.table_bytes <= _HYBRID_SHARE * plain.bloch.table_bytes
        return hybrid if is_as_accurate and is_smaller else plain

    def _hybrid(self) -> _Candidate:
        fit = SphereFit(self.cell, self.crystal.atoms, list(chain(*self.sets)), self.allowed[1])
        return self._on_grid([list(map(fit.split, own)) for own in self.sets], fit.spheres)

    def _on_grid(self, splits: list[list[Split]], spheres: Spheres | None) -> _Candidate:
        error = SplineError(self.cell, (split.rest for split in chain(*splits)))
        of_spheres = sum((split.errors for split in chain(*splits)), np.zeros(2)) / self.electrons
        # If the spheres use up nearly all that is allowed, no fine grid can make that good.
        left = np.maximum(self.allowed - of_spheres, self.allowed / 4)
        spacing = self.wanted.spacing or _coarsest_spacing(self.cell, error, self.electrons * left)
        grid = _grid(self.cell, spacing)
        norm, kinetic = error.of_rounding(grid) / self.electrons
        bias = float(2 * np.sqrt(self.variance * norm) + kinetic)
        precision = self.wanted.precision
        bloch = PlaneWaveBloch(
            lattice=self.crystal.lattice,
            is_complex=self.is_complex,
            grid=grid,
            errors=error.on(grid) / self.electrons + of_spheres,
            sets=[[sums.group for sums in own] for own in self.sets],
            spheres=spheres,
            is_single=precision == "single" if precision else bias < _ROUNDING_BIAS,
            rounding_bias=bias,
        )
        return _Candidate(bloch, spacing, splits)


def least_table_bytes(cell: Cell, orbitals: int, wanted: SplineSettings) -> float:
    """Over this primitive `cell`. The least is for real orbitals that both spins share."""
    knots = np.prod(_grid(cell, wanted.spacing or _SPACINGS[0]) + PADDING, dtype=float)
    return (8 if wanted.precision == "double" else 4) * float(knots) * orbitals


def allowed_variance(system: System) -> float:
    """That which the splines may add for each electron, in hartree^2."""
    return float(_ADDED_VARIANCE * system.charges.max())


def _allowed_errors(system: System) -> Floats:
    """As `Bloch.errors`."""
    return np.array([_ADDED_ENERGY, allowed_variance(system)])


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


def _coarsest_spacing(cell: Cell, error: SplineError, allowed: Floats) -> float:
    def is_enough(spacing: float) -> bool:
        return bool((error.on(_grid(cell, spacing)) <= allowed).all())

    return float(_SPACINGS[bisect_left(_SPACINGS, True, hi=len(_SPACINGS) - 1, key=is_enough)])


def _grid(cell: Cell, spacing: float) -> Integers:
    knots = np.ceil(np.linalg.norm(cell.reduced, axis=1) / spacing)
    return np.asarray(np.maximum(knots, _FEWEST_KNOTS), dtype=np.int64)


def _within(grid: Integers, split: Split) -> Amplitudes:
    rest = split.rest
    is_held = fit_on(grid, rest.indices + rest.group.fraction)
    indices = rest.indices[is_held].astype(np.int16)
    return Amplitudes(indices, rest.coefficients.compress(is_held, axis=1), split.radial)


def _description(bloch: PlaneWaveBloch, k_points: int) -> str:
    spheres = " and in atomic spheres" * bool(bloch.spheres)
    size = f"{roughly(bloch.table_bytes / 1e6)} MB"
    return (
        f"{'complex' if bloch.is_complex else 'real'}, at {k_points} k: splines on "
        f"{'x'.join(map(str, bloch.grid))} knots{spheres}, in {size} of "
        f"{bloch.precision} precision, whose error adds at most {bloch.errors[0]:.1g} hartree and "
        f"{bloch.errors[1]:.1g} to the variance for each electron"
    )
