"""The observables, by the names that results give them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyqmc_mpi.estimators.observables.densities import GridDensity, PairDensity, RadialDensity
from pyqmc_mpi.estimators.observables.improved import DensityAtPoints, ImprovedRadialDensity
from pyqmc_mpi.estimators.observables.moments import Dipole, Moments, Quadrupole
from pyqmc_mpi.estimators.observables.observable import Observable
from pyqmc_mpi.estimators.observables.periodic import PairCorrelation, StructureFactor
from pyqmc_mpi.system import Floats, System

# name: (the input key that asks for it, its maker from the system, the origin and that key's value)
_OBSERVABLES: dict[str, tuple[str, Callable[[System, Floats, Any], Observable]]] = {
    "dipole": ("dipole", lambda system, origin, _: Dipole(system, origin)),
    "quadrupole": ("quadrupole", lambda system, origin, _: Quadrupole(system, origin)),
    "moments": ("moments", lambda system, origin, _: Moments(system, origin)),
    "radial_density": ("radial_density", lambda _, origin, keys: RadialDensity(origin, **keys)),
    "radial_density_improved": (
        "radial_density",
        lambda _, origin, keys: ImprovedRadialDensity(origin, **keys),
    ),
    "pair_density": ("pair_density", lambda _, __, keys: PairDensity(**keys)),
    "density_grid": ("density_grid", lambda system, _, keys: GridDensity(system, **keys)),
    "density_at": ("density_at", lambda system, _, at: DensityAtPoints(system, np.array(at))),
    "structure_factor": ("structure_factor", lambda system, *_: StructureFactor(system)),
    "pair_correlation_like": ("pair_correlation", lambda system, *_: PairCorrelation(system, True)),
    "pair_correlation_unlike": (
        "pair_correlation",
        lambda system, *_: PairCorrelation(system, False),
    ),
}


def build_observables(
    system: System, wanted: Mapping[str, Any] | None, vmc: bool
) -> dict[str, Observable]:
    """Those that the input's `observables` section asks for, and that hold in this method."""
    if not wanted:
        return {}
    centre = system.boundary.origin(system.positions, system.charges)
    origin = centre if wanted.get("origin") is None else np.array(wanted["origin"])
    asked = {name: entry for name, entry in _OBSERVABLES.items() if wanted.get(entry[0])}
    made = {name: make(system, origin, wanted[key]) for name, (key, make) in asked.items()}
    return {name: one for name, one in made.items() if one.size and (vmc or not one.improved)}
