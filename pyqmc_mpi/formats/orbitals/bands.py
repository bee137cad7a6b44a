"""The bands of a crystal in a file. Their coefficients may be many GB, so are read on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.arrays import Complexes


class Operation(NamedTuple):
    """It takes the row r to r `rotation` + `shift`, in bohr."""

    rotation: Floats
    shift: Floats
    swaps_spins: bool = False


class Coefficients(NamedTuple):
    """`values` is (bands, functions). The functions are Gaussians, or else plane waves.

    `waves` (functions, 3) has their G, in multiples of the reciprocal vectors of the stored cell.
    """

    values: Complexes
    waves: Integers | None = None


@dataclass(frozen=True, eq=False)
class LocalPotential:
    """The local part of the potential that a file's SCF used: hartree at `radii`, with -Z/r."""

    origin: str
    radii: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class StoredBands:
    """One set of bands serves both spins, or each has its own.

    lattice       The rows of the cell, in bohr.
    k_points      (k, 3), in 1/bohr.
    levels        [set][k]: (bands,), in hartree and in any order.
    read          Gives the coefficients of a set, a k and some bands, all by their indices.
    occupations   [spin][k]: (bands,), from 0 to 1, where the file has them.
    electrons     The up and down electrons of the cell. None leaves them to the occupations.
    valence       The charge of all the cell's ions, where the file states it.
    energy        That of the SCF for one cell, in hartree.
    mesh          (any, 3): all k that the stored ones stand for, where the file states them.
    is_reduced    Whether symmetry has left k-points out. None if the file does not show it.
    operations    The symmetries that the SCF had. None stands for all that keep the `kinds`.
    kinds         For each atom, a number that it shares with those that the SCF took as alike.
    potentials    By the index of an atom.
    absent_potentials  By element, the name of a potential's file that was not found.
    """

    lattice: Floats
    k_points: Floats
    levels: list[list[Floats]]
    read: Callable[[int, int, Sequence[int]], Coefficients]
    occupations: list[list[Floats]] | None = None
    electrons: tuple[float, float] | None = None
    valence: float | None = None
    energy: float | None = None
    mesh: Floats | None = None
    is_reduced: bool | None = None
    operations: Sequence[Operation] | None = ()
    kinds: Sequence[int] = ()
    potentials: dict[int, LocalPotential] = field(default_factory=dict)
    absent_potentials: dict[str, str] = field(default_factory=dict)


def are_unequal(weights: Floats) -> bool:
    """Those of k-points, which then stand for others."""
    return bool(np.ptp(weights) > 1e-3 * weights.max())
