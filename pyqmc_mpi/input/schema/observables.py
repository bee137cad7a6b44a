"""The keys under `observables`."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from pyqmc_mpi.input.schema.section import Section, by_shape
from pyqmc_mpi.input.schema.values import REAL, WHOLE, Flag, Point, as_flag, element_keys


def _switch(value: object) -> object:
    """`true` stands for a section with its defaults, and `false` for none."""
    flag = as_flag(value)
    if flag is None:
        return value
    return {} if flag else None


def _default_switch(section: type[Section]) -> BeforeValidator:
    """For a key that may be on by default, so that `false` must be kept."""

    def validate(value: object) -> object:
        return False if as_flag(value) is False else section.model_validate(_switch(value))

    return BeforeValidator(validate)


class Histogram(Section):
    """A histogram of distances. Write `true` in place of these keys to use their defaults."""

    radius: Annotated[float, Field(ge=1e-3, le=1e4), REAL] = 8.0
    """The largest distance in the histogram, in bohr."""
    bins: Annotated[int, Field(ge=1, le=10_000), WHOLE] = 80
    """The number of bins."""


class DensityGrid(Section):
    """A grid of cubic cells. Write `true` in place of these keys to use their defaults."""

    spacing: Annotated[float, Field(ge=0.01, le=10), REAL] = 0.25
    """The side of a cell, in bohr."""
    margin: Annotated[float, Field(gt=0, le=100), REAL] = 4.0
    """How far the grid extends beyond the nuclei, in bohr."""


_Radius = Annotated[float, Field(ge=0.01, le=100), REAL]
_Radii = Annotated[dict[str, _Radius], BeforeValidator(element_keys)]


class Spheres(Section):
    """Spheres about the atoms. Write `true` in place of this key to use its default."""

    radius: Annotated[_Radius | dict[str, float], by_shape(_Radius, mapping=_Radii)] | None = None
    """In bohr, for all atoms or by element, as in `{Ni: 2.2}`. Default: [the largest that do not
    overlap](methods.md#moments-and-spin-densities)."""


class ObservablesInput(Section):
    """What to measure besides the energy. Lengths are in bohr, whatever `system.units` says."""

    place = "under `observables`"

    origin: Point | None = None
    """The origin for the dipole and quadrupole moments, the moments of r and the radial density.
    Default: the centre of nuclear charge."""
    forces: Flag = False
    """The [forces](forces.md) on the nuclei, in every VMC and DMC stage."""
    dipole: Flag = False
    """The dipole moment."""
    quadrupole: Flag = False
    """The quadrupole moment."""
    moments: Flag = False
    """The means of 1/r, r and r^2 per electron, and of 1/r12, r12 and r12^2 per electron pair."""
    radial_density: Annotated[Histogram | None, BeforeValidator(_switch)] = None
    """The electron density as a function of the distance from `origin`."""
    pair_density: Annotated[Histogram | None, BeforeValidator(_switch)] = None
    """The pair density as a function of the distance between two electrons."""
    density_grid: Annotated[DensityGrid | None, BeforeValidator(_switch)] = None
    """The electron density on a grid, written as a Gaussian cube file."""
    density_at: Annotated[list[Point], Field(min_length=1, max_length=10_000)] | None = None
    """Points at which VMC stages measure the density, with a zero-variance estimator."""
    structure_factor: Flag | None = None
    """In a cell, S(k) and the [corrections for its size](periodic.md#finite-size). Default: only in
    an input with neither `stages` nor `observables`."""
    pair_correlation: Flag | None = None
    """In a cell, g(r) for like and unlike spins. Default: false."""
    atomic_moments: Annotated[Spheres | bool, _default_switch(Spheres)] | None = None
    """Each atom's [magnetic moment](methods.md#moments-and-spin-densities), and the radial spin
    density within its sphere. Default: only for a magnetic solid."""
    spin_density: Annotated[DensityGrid | bool, _default_switch(DensityGrid)] | None = None
    """The spin density on a grid, written as a Gaussian cube file. In a solid the grid spans the
    given cell, and has no `margin`. Default: only for a magnetic solid."""
    forward_time: Annotated[float, Field(ge=0, le=1e5), REAL] | None = None
    """The forward-walking time of the pure estimators in DMC, in 1/hartree. A value of 0 turns
    these estimators off. Default: at least 6, and at least three [relaxation
    times](methods.md#the-relaxation-time)."""
