"""The electron gas in a cubic cell, and its determinant of plane waves."""

import numpy as np

from pyqmc_mpi.cell import Cell
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import ElectronGas, OrbitalsInput
from pyqmc_mpi.orbitals.built import Built
from pyqmc_mpi.orbitals.molecule import split_electrons
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.expansion import single_determinant


def build_gas(gas: ElectronGas, spin: int | None, orbitals: OrbitalsInput) -> Built:
    side = gas.rs * (4 * np.pi * gas.electrons / 3) ** (1 / 3)
    counts = split_electrons(gas.electrons, gas.electrons % 2 if spin is None else spin)
    return gas_in(Cell(side * np.eye(3)), *counts, orbitals)


def gas_in(cell: Cell, up: int, down: int, orbitals: OrbitalsInput) -> Built:
    """The orbitals follow from the cell, so the expansion only counts them."""
    system = System((), up, down, cell)
    expansion = single_determinant((), np.zeros((1, 0, up)), np.arange(up), np.arange(down), False)
    waves = [_occupied_waves(cell, count) for count in (up, down) if count]
    energy = sum(_hartree_fock_energy(cell, one) for one in waves)
    return Built(system, expansion, energy, "plane waves at Gamma: 1 determinant", (), orbitals)


def _occupied_waves(cell: Cell, electrons: int) -> Floats:
    """(electrons, 3): the k of one spin, in 1/bohr."""
    half = cell.shortest_waves(electrons // 2)[0] @ cell.reciprocal
    if 2 * len(half) + 1 != electrons:
        closed = [1, *(1 + 2 * np.bincount(cell.shortest_waves(electrons)[1]).cumsum()).tolist()]
        nearest = [n for n in closed if n < electrons][-1], next(n for n in closed if n > electrons)
        raise InputError(
            f"{electrons} electrons of one spin leave a shell of plane waves open, which is not "
            f"supported. The nearest closed shells hold {nearest[0]} and {nearest[1]} of each spin.",
            ("system", "electron_gas", "electrons"),
        )
    return np.vstack([np.zeros(3), half, -half])


def _hartree_fock_energy(cell: Cell, waves: Floats) -> float:
    """Of one spin: sum k^2 / 2 - (2 pi / volume) sum 1 / |k - k'|^2, and the Madelung term."""
    squares = np.square(waves[:, None] - waves).sum(axis=2)
    exchange = 2 * np.pi / cell.volume * np.sum(1 / squares[squares > 0])
    madelung = cell.ewald_energy(np.zeros((1, 3)), np.ones(1))
    return float(np.square(waves).sum() / 2 - exchange + len(waves) * madelung)
