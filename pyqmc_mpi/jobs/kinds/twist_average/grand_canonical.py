"""How many electrons each twist has when all are filled up to one Fermi level.

Their mean over the twists is seldom quite the cell's own number N. So the job averages
E - mu (N_twist - N), for each spin, which errs only at second order (Azadi and Foulkes, 2019).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel

from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.meanfield import electron_gas
from pyqmc_mpi.runs.launch import Launch
from pyqmc_mpi.setup.crystal import make_crystal
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.plane_waves import SAME_LEVEL

if TYPE_CHECKING:
    from pyqmc_mpi.meanfield.plane_waves.bands import SolvedCrystal


class Reservoir(BaseModel):
    """Each pair is for the up and the down electrons, and energies are in hartree.

    electrons    those of the cell, of which a magnet's need not be whole numbers
    potentials   the chemical potentials mu, and any part of them that comes with `correlation`
    counts       the electrons at each distinct twist
    excesses     for each, how far the mean field's E - mu (N_twist - N) lies above a dense mesh's
    """

    electrons: list[float]
    potentials: list[float]
    correlation: list[float] = [0.0, 0.0]
    counts: list[list[int]]
    excesses: list[float]
    mean_field_energy: float | None = None

    def terms(self, is_correlated: bool) -> Floats:
        """-mu (N_twist - N), for each distinct twist."""
        potentials = np.add(self.potentials, is_correlated * np.array(self.correlation))
        return np.asarray(np.subtract(self.electrons, self.counts) @ potentials)


def reservoir_of_gas(system: System, twists: Floats) -> Reservoir:
    """Its Fermi levels are those of the infinite gas."""
    electrons = np.array([system.up, system.down])
    volume = system.cell.volume
    fermi = electron_gas.fermi_waves(electrons, volume)
    levels = [
        electron_gas.levels(replace(system.cell, twist=tuple(twist)), 2 * system.up + 100)
        for twist in twists
    ]
    counts = np.array([np.searchsorted(own, fermi**2 / 2) for own in levels])
    sums = [
        own[:up].sum() + own[:down].sum() for own, (up, down) in zip(levels, counts, strict=True)
    ]
    dense = electron_gas.kinetic_energy(electrons, volume) + (counts - electrons) @ fermi**2 / 2
    return Reservoir(
        electrons=electrons.tolist(),
        potentials=(fermi**2 / 2 - fermi / np.pi).tolist(),
        correlation=electron_gas.correlation_potentials(electrons, volume).tolist(),
        counts=counts.tolist(),
        excesses=(sums - dense).tolist(),
    )


def reservoir_of_solid(
    launch: Launch, solved: "SolvedCrystal", given: SystemInput, twists: Floats, weights: Floats
) -> Reservoir:
    """Each spin is filled to the level that comes nearest to its mean number. Collective."""
    from pyqmc_mpi.setup.plane_waves import bands_of, dense_band_energy, spin_order

    crystal = launch.world.on_root(lambda: make_crystal(given))
    filling = solved.filling
    spin = abs(filling.moment) * crystal.cells if given.spin is None else given.spin
    electrons = (crystal.electrons + np.array([spin, -spin])) / 2
    needs = (np.ceil(electrons) + 1).astype(int).tolist()
    levels = []
    for twist in twists:
        at_twist = replace(crystal, twist=tuple(twist))
        bands = bands_of(launch.world, solved, at_twist, needs, launch.pause)
        levels.append([np.sort([one.levels for one in own], axis=None) for own in bands])
    dense = partial(dense_band_energy, solved, crystal.cells)
    counts, excesses = fill_twists(levels, weights, electrons, dense)
    rest = crystal.cells * (solved.solution.energy - filling.band_energy)
    return Reservoir(
        electrons=electrons.tolist(),
        potentials=filling.fermi[spin_order(solved)].tolist(),
        counts=counts,
        excesses=excesses,
        mean_field_energy=rest + dense(electrons.tolist()),
    )


def fill_twists(
    levels: list[list[Floats]],
    weights: Floats,
    electrons: Floats,
    dense: Callable[[Sequence[float]], float],
) -> tuple[list[list[int]], list[float]]:
    """The `counts` and the `excesses`, from the ascending `levels` [twist][spin].

    `dense` gives the sum of the levels on a dense mesh, for any up and down electrons.
    """
    by_spin = zip(zip(*levels, strict=True), electrons, strict=True)
    found = np.column_stack([_counts(list(own), weights, mean) for own, mean in by_spin])
    counts = (-np.sort(-found, axis=1)).tolist()  # a run has no fewer up electrons than down ones
    excesses = [
        float(own[0][:up].sum() + own[1][:down].sum() - dense([up, down]))
        for own, (up, down) in zip(levels, counts, strict=True)
    ]
    return counts, excesses


def _counts(levels: list[Floats], weights: Floats, mean: float) -> Integers:
    """At each twist, those of its ascending `levels` under one bound, which parts no equal ones."""
    merged = np.sort(np.concatenate(levels))
    bounds = np.append(merged[0] - 1, merged[np.diff(merged, append=np.inf) > SAME_LEVEL])
    counts = np.array([np.searchsorted(own, bounds, side="right") for own in levels])
    return np.asarray(counts[:, abs(weights @ counts - mean).round(9).argmin()])
