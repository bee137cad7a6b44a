"""The spin density, of up less down electrons: in spheres about the atoms, and on a grid.

In a solid these are means over the given cells that make up the supercell.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.observables.densities import GridDensity, check_grid_size
from pyqmc_mpi.estimators.observables.observable import Observable, Sample, histogram, total
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.arrays import inner, length
from pyqmc_mpi.system.bonds import touching_radii
from pyqmc_mpi.system.supercell import GivenCell

_LARGEST_SPHERE = 5.0  # bohr, by default, about an atom with no near neighbour
_SHELLS = 16
_RADIUS_KEY = ("observables", "atomic_moments", "radius")

Radius = float | Mapping[str, float] | None


def sphere_radii(given: GivenCell, stated: Radius) -> dict[str, float]:
    """By element, in bohr. Those that are not `stated` are the largest that do not overlap."""
    symbols = [atom.symbol for atom in given.nuclei]
    if not isinstance(stated, Mapping):
        stated = dict.fromkeys(symbols, stated) if stated else {}
    for symbol, radius in stated.items():
        if symbol not in symbols:
            raise InputError(f"no atom is {symbol}. Remove this.", (*_RADIUS_KEY, symbol))
        if radius > given.boundary.radius:
            limit = f"The limit is {given.boundary.radius:.3f} bohr."
            raise InputError(f"this sphere would overlap its own image. {limit}", _RADIUS_KEY)
    if stated.keys() >= set(symbols):
        return dict(stated)
    touching = np.floor(100 * touching_radii(given.nuclei, given.boundary).clip(0, _LARGEST_SPHERE))
    least = {s: touching[np.array(symbols) == s].min().item() / 100 for s in symbols}
    return least | dict(stated)


def _signs(system: System) -> Floats:
    return np.repeat([1.0, -1.0], [system.up, system.down])


class _Spheres(Observable):
    def __init__(self, system: System, given: GivenCell, radius: Radius) -> None:
        radii = sphere_radii(given, radius)
        self.given = given
        self.signs = _signs(system)
        self.radii = np.array([radii[atom.symbol] for atom in given.nuclei])

    def scaled_distances(self, positions: Floats) -> Iterator[Floats]:
        """For each atom, (walkers, electrons): from its nearest image, in units of its radius."""
        for atom, radius in zip(self.given.nuclei, self.radii, strict=True):
            yield length(self.given.boundary.minimum_image(positions - atom.position)) / radius


class AtomicMoments(_Spheres):
    """Up less down electrons in the sphere about each atom, which are Bohr magnetons."""

    def __init__(self, system: System, given: GivenCell, radius: Radius) -> None:
        super().__init__(system, given, radius)
        self.size = len(self.radii)

    def sums(self, sample: Sample) -> Integers:
        counts = (
            ((r < 1) @ self.signs)[:, None]  # whole numbers, which add exactly
            for r in self.scaled_distances(sample.positions)
        )
        return total(sample.weights, *counts)

    def finish(self, means: Floats) -> Floats:
        return means / self.given.copies

    def labels(self) -> dict[str, Any]:
        return {"atoms": self.given.names, "radius": self.radii.tolist()}


class RadialSpinDensity(_Spheres):
    """Per cubic bohr, over the shells of each atom's sphere in turn."""

    def __init__(self, system: System, given: GivenCell, radius: Radius) -> None:
        super().__init__(system, given, radius)
        self.size = _SHELLS * len(self.radii)
        self.edges = np.outer(self.radii, np.linspace(0, 1, _SHELLS + 1))

    def sums(self, sample: Sample) -> Integers:
        terms = sample.weights[:, None] * self.signs
        parts = []
        for r in self.scaled_distances(sample.positions):
            inside = r < 1
            parts.append(histogram((_SHELLS * r[inside]).astype(np.int64), terms[inside], _SHELLS))
        return np.concatenate(parts)

    def finish(self, means: Floats) -> Floats:
        volumes = 4 / 3 * np.pi * np.diff(self.edges**3).ravel()
        return np.asarray(means / (self.given.copies * volumes))

    def labels(self) -> dict[str, Any]:
        middles = (self.edges[:, 1:] + self.edges[:, :-1]) / 2
        return {"centres": self.given.names, "radius": middles.tolist()}


class _SpinInBox(GridDensity):
    def __init__(self, system: System, spacing: float, margin: float) -> None:
        super().__init__(system, spacing, margin, "spin_density")
        self.signs = _signs(system)

    def terms(self, sample: Sample) -> Floats:
        return sample.weights[:, None] * self.signs

    def labels(self) -> dict[str, Any]:
        steps = self.spacing * np.eye(3)
        shape = self.shape.tolist()
        return {"corner": self.corner.tolist(), "steps": steps.tolist(), "shape": shape}


class _SpinInCell(Observable):
    """Per cubic bohr, about each point of a grid along the shortest vectors of the given cell."""

    blocked = False

    def __init__(self, system: System, given: GivenCell, spacing: float) -> None:
        rows = given.cell.reduced
        self.signs = _signs(system)
        self.shape = np.ceil(length(rows) / spacing).astype(int)
        self.size = check_grid_size(self.shape, "spin_density")
        self.steps = rows / self.shape[:, None]
        self.duals = np.linalg.inv(self.steps).T
        self.volume = system.cell.volume / self.size  # of a point's share of all the cells

    def sums(self, sample: Sample) -> Integers:
        places = [np.rint(inner(sample.positions, dual)).astype(np.int64) for dual in self.duals]
        bins = np.ravel_multi_index(places, tuple(self.shape), mode="wrap")
        return histogram(np.asarray(bins), sample.weights[:, None] * self.signs, self.size)

    def finish(self, means: Floats) -> Floats:
        return means / self.volume

    def labels(self) -> dict[str, Any]:
        return {"corner": [0.0] * 3, "steps": self.steps.tolist(), "shape": self.shape.tolist()}


def spin_density(system: System, given: GivenCell, spacing: float, margin: float) -> Observable:
    if given.lattice is None:
        return _SpinInBox(system, spacing, margin)
    return _SpinInCell(system, given, spacing)
