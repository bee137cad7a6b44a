"""The leading corrections for the size of a cell (Chiesa, Ceperley, Martin and Holzmann, 2006).

A sum over the cell's wave vectors lacks the term k = 0. For the whole cell, in hartree, that is

    potential = 2 pi n lim S(k) / k^2,    kinetic = n lim k^2 u(k) / 4,

with n the density, and u the pair function of Psi = D exp(-sum u). In the gas each is omega_p / 4.
In a solid the limits are taken at the shortest k of the cell.
"""

import math
from typing import Any

import numpy as np

from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.storage.trial_file import trial_from_tree
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.jastrow import ElectronElectron, LongRange
from pyqmc_mpi.wavefunction.trial import Trial

_BEST_FIRST = ("pure", "extrapolated", "mixed", "vmc")
_RADII = 64


def finite_size_entry(
    tree: Tree, system: System, entries: list[dict[str, Any]], energy: dict[str, float]
) -> dict[str, Any] | None:
    """`entries` are those of the last stage. None for a solid that has measured no S(k)."""
    if system.is_gas:
        potential = kinetic = Estimate(math.sqrt(3 / system.rs**3) / 4, 0.0)
    elif factor := entries[-1].get("observables", {}).get("structure_factor"):
        trials = [tree["trial"], *(stage["trial"] for stage in tree["stages"] if "trial" in stage)]
        potential = potential_correction(system, factor)
        kinetic = Estimate(kinetic_correction(trial_from_tree(trials[-1])), 0.0)
    else:
        return None
    value = energy["value"] + potential.value + kinetic.value
    corrected = Estimate(value, math.hypot(energy["error"], potential.error))
    return {
        "potential": vars(potential),
        "kinetic": vars(kinetic),
        "corrected_energy": vars(corrected),
    }


def potential_correction(system: System, structure_factor: dict[str, Any]) -> Estimate:
    assert system.cell is not None
    best = next(structure_factor[name] for name in _BEST_FIRST if name in structure_factor)
    scale = 2 * np.pi * system.electrons / system.cell.volume / structure_factor["k"][0] ** 2
    return Estimate(float(scale * best["value"][0]), float(scale * best["error"][0]))


def kinetic_correction(trial: Trial) -> float:
    system = trial.system
    cell = system.cell
    assert cell is not None
    k = float(np.linalg.norm(cell.shortest_waves(1)[0][0] @ cell.reciprocal))
    transform = 0.0  # of J's pair function, which is -u
    if isinstance(pairs := trial.jastrow.get("electron_electron"), ElectronElectron):
        transform += _short_range_transform(pairs, system, k)
    if isinstance(waves := trial.jastrow.get("long_range"), LongRange):
        transform += waves.parameters[0] / system.electrons * cell.volume / 2
    return float(-system.electrons / cell.volume * k * k * transform / 4)


def _short_range_transform(term: ElectronElectron, system: System, k: float) -> float:
    """As the mean over like and unlike pairs."""
    assert term.cutoff is not None
    nodes, weights = np.polynomial.legendre.leggauss(_RADII)
    r = term.cutoff * (nodes + 1) / 2
    like = (system.up**2 + system.down**2) / system.electrons**2
    coefficients = np.array([like, 1 - like]) @ term.coefficients(system)
    values = np.polynomial.polynomial.polyval(1 / (1 + term.scale * r), coefficients)
    values *= (1 - (r / term.cutoff) ** 2) ** 3
    return float(2 * np.pi * term.cutoff * weights @ (values * r * np.sin(k * r) / k))


def finite_size_note(entry: dict[str, Any] | None) -> list[str]:
    if entry is None:
        return []
    potential, kinetic = (entry[name]["value"] for name in ("potential", "kinetic"))
    return [
        f"Finite size: the potential energy lacks {potential:.4g} hartree and the kinetic energy "
        f"{kinetic:.4g}. With both, the energy is {Estimate(**entry['corrected_energy'])}"
    ]
