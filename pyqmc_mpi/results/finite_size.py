"""The leading corrections for the size of a cell (Chiesa, Ceperley, Martin and Holzmann, 2006).

A sum over the cell's wave vectors lacks the term k = 0. For the whole cell, in hartree, that is

    potential = 2 pi n lim S(k) / k^2,    kinetic = n lim k^2 u(k) / 4,

with n the density, and u the pair function of Psi = D exp(-sum u). Both limits are taken at the
shortest k of the cell. In the ground state of the gas, each correction is omega_p / 4.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyqmc_mpi.meanfield.crystal.metals import sign_of_metal
from pyqmc_mpi.results.observable_entries import BEST_FIRST
from pyqmc_mpi.results.report import scaled
from pyqmc_mpi.results.series_entry import SeriesEntry
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.storage.trial_file import latest_trial
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.wavefunction.jastrow import ElectronElectron, LongRange
from pyqmc_mpi.wavefunction.trial import Trial

_RADII = 64
_WAVES = 150
_WELL_APART = 1.3  # the ratio of two k between which a trend can be told from anisotropy


@dataclass(frozen=True)
class FiniteSize:
    """The corrections to the `potential` and the `kinetic` part of an `energy`."""

    energy: Estimate
    potential: Estimate
    kinetic: Estimate

    @property
    def corrected_energy(self) -> Estimate:
        parts = self.energy, self.potential, self.kinetic
        return Estimate(sum(p.value for p in parts), math.hypot(*(p.error for p in parts)))

    def entry(self) -> dict[str, Estimate]:
        return {name: getattr(self, name) for name in ("potential", "kinetic", "corrected_energy")}

    def __str__(self) -> str:
        return (
            f"Finite size: the potential energy lacks {self.potential.value:.4g} hartree and the "
            f"kinetic energy {self.kinetic.value:.4g}. With both, the energy is "
            f"{self.corrected_energy}"
        )


def finite_size_of(tree: Tree, last: SeriesEntry, energy: Estimate) -> FiniteSize | None:
    """`last` is the run's last series. None unless it has measured S(k), or is of the gas."""
    system = last.system
    factor = (last.observables or {}).get("structure_factor", {})
    is_projected = last.kind == "dmc"
    if system.is_gas:
        kinetic = kinetic_correction(latest_trial(tree))
        return FiniteSize(energy, *corrections_of_gas(system, kinetic, is_projected))
    if not factor:
        return None
    trial = latest_trial(tree)
    kinetic = kinetic_correction(trial)
    if kinetic.value == 0 and not is_projected and sign_of_metal(system, trial.expansion.bloch):
        slope = _structure_limit(factor, 1)
        return FiniteSize(energy, scaled(slope, exchange_correction(system, 1.0)), kinetic)
    return FiniteSize(energy, potential_correction(system, factor), kinetic)


def corrections_of_gas(
    system: System, kinetic: Estimate, is_projected: bool
) -> tuple[Estimate, Estimate]:
    """Those to the potential and the kinetic energy, from the Jastrow factor's `kinetic` one.

    The missing wave is an oscillator of frequency omega_p, and the Jastrow factor gives it x times
    the ground state's exponent. In VMC it has the kinetic energy x omega_p / 4, and the potential
    energy omega_p / 4x. DMC finds its exact omega_p / 2, which the mixed estimates split as x to 1.
    """
    quarter = math.sqrt(3 / system.rs**3) / 4
    x = max(kinetic.value / quarter, 0.0)
    if is_projected:
        return Estimate(2 * quarter / (1 + x), 0.0), Estimate(2 * quarter * x / (1 + x), 0.0)
    # As 1 / S = 1 / S_0 + 2 n u, the determinant's own hole bounds it where x is small.
    bare = exchange_correction(system, _slope_of_free_gas(system))
    potential = 1 / (1 / bare + x / quarter)
    error = (potential / quarter) ** 2 * kinetic.error
    return Estimate(potential, error), kinetic


def exchange_correction(system: System, slope: float) -> float:
    """To the potential energy, where S(k) = `slope` k, as for the bare determinant of a metal.

    It is 2 pi n `slope` times the integral less the sum of 1 / k over the reciprocal lattice, which
    is that lattice's Madelung constant.
    """
    madelung = -2 * Cell(system.cell.reciprocal).coulomb_energy(np.zeros((1, 3)), np.ones(1))
    return 2 * math.pi * system.electrons / system.cell.volume * slope * madelung


def _slope_of_free_gas(system: System) -> float:
    """Of S(k): 3 / 4 k_F, as the mean over the electrons."""
    counts = np.array([count for count in (system.up, system.down) if count])
    fermi = np.cbrt(6 * np.pi**2 * counts / system.cell.volume)
    return float(np.average(0.75 / fermi, weights=counts))


def potential_correction(system: System, structure_factor: dict[str, Any]) -> Estimate:
    scale = 2 * np.pi * system.electrons / system.cell.volume
    return scaled(_structure_limit(structure_factor, 2), scale)


def _structure_limit(structure_factor: dict[str, Any], power: int) -> Estimate:
    """Of S(k) / k^power."""
    best = next(structure_factor[name] for name in BEST_FIRST if name in structure_factor)
    k = np.array(structure_factor["k"])
    limit = _limit(k, best["value"] / k**power)
    return Estimate(limit.value, math.hypot(limit.error, best["error"][0] / k[0] ** power))


def _limit(k: Floats, values: Floats) -> Estimate:
    """The value at the shortest k. Its error is the change that a line in k^2 gives up to k = 0."""
    other = int(np.argmax(k > _WELL_APART * k[0]))
    if not other:  # a single shell shows no trend
        return Estimate(float(values[0]), abs(float(values[0])))
    change = (values[other] - values[0]) / ((k[other] / k[0]) ** 2 - 1)
    return Estimate(float(values[0]), abs(float(change)))


def kinetic_correction(trial: Trial) -> Estimate:
    system = trial.system
    cell = system.cell
    indices, shells = cell.shortest_waves(_WAVES)
    k = np.linalg.norm(indices[np.unique(shells, return_index=True)[1]] @ cell.reciprocal, axis=1)
    transform = np.zeros(len(k))  # of u, which is minus J's pair function
    if isinstance(pairs := trial.jastrow.get("electron_electron"), ElectronElectron):
        transform -= _short_range_transform(pairs, system, k)
    if isinstance(waves := trial.jastrow.get("long_range"), LongRange):
        parameters = waves.parameters[: len(k)]
        transform[: len(parameters)] -= parameters / system.electrons * cell.volume / 2
    return _limit(k, system.electrons / cell.volume * k * k * transform / 4)


def _short_range_transform(term: ElectronElectron, system: System, k: Floats) -> Floats:
    """As the mean over like and unlike pairs."""
    assert term.cutoff is not None
    nodes, weights = np.polynomial.legendre.leggauss(_RADII)
    r = term.cutoff * (nodes + 1) / 2
    like = (system.up**2 + system.down**2) / system.electrons**2
    coefficients = np.array([like, 1 - like]) @ term.coefficients(system)
    values = np.polynomial.polynomial.polyval(1 / (1 + term.scale * r), coefficients)
    values *= (1 - (r / term.cutoff) ** 2) ** 3
    return np.asarray(2 * np.pi * term.cutoff * np.sin(np.outer(k, r)) @ (weights * values * r) / k)
