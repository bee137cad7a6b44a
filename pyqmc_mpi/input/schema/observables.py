"""The keys under `observables`."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from pyqmc_mpi.input.schema.section import Section
from pyqmc_mpi.input.schema.values import REAL, WHOLE, Flag, Point, as_flag


def _switch(value: object) -> object:
    """`true` stands for a section with its defaults, and `false` for none."""
    flag = as_flag(value)
    if flag is None:
        return value
    return {} if flag else None


class Histogram(Section):
    """A histogram of distances. `true` gives the defaults."""

    radius: Annotated[float, Field(ge=1e-3, le=1e4), REAL] = Field(
        default=8.0, description="The largest distance, in bohr."
    )
    bins: Annotated[int, Field(ge=1, le=10_000), WHOLE] = Field(
        default=80, description="The number of bins."
    )


class DensityGrid(Section):
    """A grid of cubic cells around the molecule. `true` gives the defaults."""

    spacing: Annotated[float, Field(ge=0.01, le=10), REAL] = Field(
        default=0.25, description="The side of a cell, in bohr."
    )
    margin: Annotated[float, Field(gt=0, le=100), REAL] = Field(
        default=4.0, description="Room around the nuclei, in bohr."
    )


class ObservablesInput(Section):
    """What to measure besides the energy. Lengths are in bohr, whatever `system.units` says."""

    place = "under `observables`"

    origin: Point | None = Field(
        default=None,
        description="For multipoles, moments of r and the radial density. "
        "Default: the centre of nuclear charge.",
    )
    dipole: Flag = Field(default=False, description="The dipole moment.")
    quadrupole: Flag = Field(default=False, description="The quadrupole moment.")
    moments: Flag = Field(
        default=False, description="Mean 1/r, r, r^2 per electron; 1/r12, r12, r12^2 per pair."
    )
    radial_density: Annotated[Histogram | None, BeforeValidator(_switch)] = Field(
        default=None, description="The density against the distance from `origin`."
    )
    pair_density: Annotated[Histogram | None, BeforeValidator(_switch)] = Field(
        default=None, description="The density of distances between electrons."
    )
    density_grid: Annotated[DensityGrid | None, BeforeValidator(_switch)] = Field(
        default=None, description="The density on a grid, written as a Gaussian cube file."
    )
    density_at: Annotated[list[Point], Field(min_length=1, max_length=10_000)] | None = Field(
        default=None, description="Points for the zero-variance density estimator (VMC stages)."
    )
    forward_time: Annotated[float, Field(ge=0, le=1000), REAL] = Field(
        default=6.0,
        description="Forward-walking time of the pure estimators, in 1/hartree; 0 turns them off.",
    )
