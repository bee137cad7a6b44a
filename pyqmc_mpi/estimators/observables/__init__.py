"""The observables, by the names that results give them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pyqmc_mpi.estimators.observables.densities import GridDensity, PairDensity, RadialDensity
from pyqmc_mpi.estimators.observables.improved import DensityAtPoints, ImprovedRadialDensity
from pyqmc_mpi.estimators.observables.moments import Dipole, Moments, Quadrupole
from pyqmc_mpi.estimators.observables.observable import Observable
from pyqmc_mpi.estimators.observables.periodic import PairCorrelation, StructureFactor
from pyqmc_mpi.estimators.observables.spin import AtomicMoments, RadialSpinDensity, spin_density
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.supercell import GivenCell


class _Setting(NamedTuple):
    system: System
    given: GivenCell
    origin: Floats


# name: (the input key that asks for it, its maker from the setting and that key's value)
_OBSERVABLES: dict[str, tuple[str, Callable[[_Setting, Any], Observable]]] = {
    "dipole": ("dipole", lambda s, _: Dipole(s.system, s.origin)),
    "quadrupole": ("quadrupole", lambda s, _: Quadrupole(s.system, s.origin)),
    "moments": ("moments", lambda s, _: Moments(s.system, s.origin)),
    "radial_density": ("radial_density", lambda s, keys: RadialDensity(s.origin, **keys)),
    "radial_density_improved": (
        "radial_density",
        lambda s, keys: ImprovedRadialDensity(s.origin, **keys),
    ),
    "pair_density": ("pair_density", lambda _, keys: PairDensity(**keys)),
    "density_grid": (
        "density_grid",
        lambda s, keys: GridDensity(s.system, **keys, key="density_grid"),
    ),
    "density_at": ("density_at", lambda s, at: DensityAtPoints(s.system, np.array(at))),
    "structure_factor": ("structure_factor", lambda s, _: StructureFactor(s.system)),
    "pair_correlation_like": ("pair_correlation", lambda s, _: PairCorrelation(s.system, True)),
    "pair_correlation_unlike": ("pair_correlation", lambda s, _: PairCorrelation(s.system, False)),
    "atomic_moments": ("atomic_moments", lambda s, keys: AtomicMoments(s.system, s.given, **keys)),
    "radial_spin_density": (
        "atomic_moments",
        lambda s, keys: RadialSpinDensity(s.system, s.given, **keys),
    ),
    "spin_density": ("spin_density", lambda s, keys: spin_density(s.system, s.given, **keys)),
}


def build_observables(
    given: GivenCell, wanted: Mapping[str, Any] | None, vmc: bool
) -> dict[str, Observable]:
    """Those that the input's `observables` section asks for, and that hold in this method."""
    if not wanted:
        return {}
    system = given.system
    centre = system.boundary.origin(system.positions, system.charges)
    origin = centre if wanted.get("origin") is None else np.array(wanted["origin"])
    setting = _Setting(system, given, origin)
    asked = {name: entry for name, entry in _OBSERVABLES.items() if wanted.get(entry[0])}
    made = {name: make(setting, wanted[key]) for name, (key, make) in asked.items()}
    return {name: one for name, one in made.items() if one.size and (vmc or not one.improved)}
