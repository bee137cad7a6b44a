"""The electron gas's determinant of plane waves, and its energy."""

import numpy as np

from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.wavefunction.expansion import Expansion, single_determinant
from pyqmc_mpi.wavefunction.periodic.gas import distinct_waves, gas_is_real

_SAME_LEVEL = 1e-8  # relative


def plane_wave_determinant(system: System, has_twists: bool) -> tuple[Expansion, float, str]:
    """The expansion, its energy in hartree, and a description.

    The orbitals follow from the cell, so the expansion only counts them. Only an input that
    `has_twists` may leave a shell open, as most grids do somewhere.
    """
    cell = system.cell
    counts = [count for count in (system.up, system.down) if count]
    is_open = [_check_shell(cell, count, has_twists) for count in counts]
    is_real = gas_is_real(system)
    energy = sum(_hartree_fock_energy(cell, _occupied(cell, count, is_real)) for count in counts)
    occupied = np.arange(system.up), np.arange(system.down)
    expansion = single_determinant((), np.zeros((1, 0, system.up)), *occupied, False)
    kind = "real" if is_real else "complex"
    description = f"{kind} plane waves: 1 determinant" + ", of an open shell" * any(is_open)
    return expansion, energy, description


def levels(cell: Cell, count: int) -> Floats:
    """The lowest so many k^2 / 2, at the cell's twist."""
    waves = cell.twist_vector + cell.nearest_waves(count) @ cell.reciprocal
    return np.asarray(np.square(waves).sum(axis=1) / 2)


def fermi_waves(counts: Integers, volume: float) -> Floats:
    """k_F of the infinite gas, for the `counts` of each spin."""
    return np.asarray(np.cbrt(6 * np.pi**2 * counts / volume))


def kinetic_energy(counts: Integers, volume: float) -> float:
    """That of so many free electrons of the infinite gas: 3 k_F^2 / 10 for each."""
    return float(0.3 * counts @ fermi_waves(counts, volume) ** 2)


def twist_excess(system: System) -> float:
    """How far the kinetic energy of its determinant lies above that."""
    lowest = levels(system.cell, system.up)
    dense = kinetic_energy(np.array([system.up, system.down]), system.cell.volume)
    return float(lowest.sum() + lowest[: system.down].sum() - dense)


def correlation_potentials(counts: Integers, volume: float) -> Floats:
    """The derivatives of the correlation energy by the `counts` of each spin, in the LDA."""
    from pyqmc_mpi.meanfield.plane_waves.functional import evaluate

    return np.asarray(evaluate(",vwn", counts[:, None] / volume).by_density[:, 0])


def _check_shell(cell: Cell, electrons: int, may_be_open: bool) -> bool:
    """Whether the last shell is open."""
    lowest = levels(cell, 2 * electrons + 100)
    closed = (1 + np.flatnonzero(np.diff(lowest) > _SAME_LEVEL * lowest[1:])).tolist()
    if electrons not in closed and not may_be_open:
        below = max(count for count in closed if count < electrons)
        above = min(count for count in closed if count > electrons)
        raise SettingError(
            f"{electrons} electrons of one spin leave an open shell at Gamma, where the nearest "
            f"closed shells hold {below} and {above} of each spin. Use those, or state `twists`.",
            "electron_gas",
            "electrons",
        )
    return electrons not in closed


def _occupied(cell: Cell, electrons: int, is_real: bool) -> Floats:
    """(electrons, 3): the k of one spin, in 1/bohr."""
    waves = cell.twist_vector + distinct_waves(cell, electrons, is_real) @ cell.reciprocal
    return np.vstack([np.zeros((electrons % 2, 3)), waves, -waves]) if is_real else waves


def _hartree_fock_energy(cell: Cell, waves: Floats) -> float:
    """Of one spin: sum k^2 / 2 - (2 pi / volume) sum 1 / |k - k'|^2, and the Madelung term."""
    squares = np.square(waves[:, None] - waves).sum(axis=2)
    exchange = 2 * np.pi / cell.volume * np.sum(1 / squares[squares > 0])
    madelung = cell.coulomb_energy(np.zeros((1, 3)), np.ones(1))
    return float(np.square(waves).sum() / 2 - exchange + len(waves) * madelung)
