"""Evaluates the wave function and local energy at given walkers, without moving them."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.hamiltonian.energy import TERMS, total_energy
from pyqmc_mpi.sampling.walkers import Tile, write_rows
from pyqmc_mpi.simd import WIDTH, Bundle, FloatTable, LaneList, Lanes, by_lane, method, zeros
from pyqmc_mpi.system import Floats

_SIGN, _LOGARITHM, _ENERGY, _TERMS = range(4)
_ELECTRONS = _TERMS + TERMS


class Evaluator(Bundle):
    """Gives a row of numbers for each walker. A subclass says which, in `fill`."""

    tile: Tile
    row: LaneList

    @method
    def measure(self) -> None:
        self.tile.hamiltonian.measure()

    @method
    def fill(self) -> None:
        hamiltonian = self.tile.hamiltonian
        psi = self.tile.psi
        self.row[_SIGN], self.row[_LOGARITHM] = psi.logarithm()
        self.row[_ENERGY] = total_energy(hamiltonian, hamiltonian.terms)
        for k in range(TERMS):
            self.row[_TERMS + k] = hamiltonian.terms[k]
        for e in range(len(psi.drift)):
            k = _ELECTRONS + 4 * e
            drift = psi.drift[e]
            self.row[k] = drift.x
            self.row[k + 1] = drift.y
            self.row[k + 2] = drift.z
            self.row[k + 3] = psi.laplacian[e]

    @method
    def _tabulate(self, walkers: FloatTable, table: FloatTable) -> None:
        for first in range(0, len(walkers), WIDTH):
            self.tile.load(walkers, first)
            self.measure()
            self.fill()
            write_rows(by_lane(self.row), table, first, 0)

    def table(self, walkers: Floats, step: int) -> Floats:
        """(walkers, numbers). `step` picks the random grids of any pseudopotentials."""
        table = np.empty((len(walkers), len(self.row)))
        self.tile.stream.step[0] = step
        self._tabulate(walkers, table)
        return table


@dataclass(frozen=True, eq=False)
class Values:
    """Each has one row per walker."""

    sign: Floats
    logarithm: Floats
    energy: Floats
    terms: Floats  # in the order of TERM_NAMES
    drift: Floats  # (walkers, electrons, 3)
    laplacian: Floats  # (walkers, electrons): lap Psi / Psi


def evaluate(tile: Tile, walkers: Floats, step: int = 0) -> Values:
    electrons = len(tile.psi.positions)
    row = zeros(Lanes, _ELECTRONS + 4 * electrons)
    table = Evaluator(tile=tile, row=row).table(walkers, step)
    derivatives = table[:, _ELECTRONS:].reshape(-1, electrons, 4)
    sign, logarithm, energy = table[:, :_TERMS].T
    terms = table[:, _TERMS:_ELECTRONS]
    return Values(sign, logarithm, energy, terms, derivatives[:, :, :3], derivatives[:, :, 3])


class _Logarithms(Evaluator):
    """The wave function alone, which costs far less than its local energy."""

    @method
    def measure(self) -> None:
        self.tile.psi.differentiate()

    @method
    def fill(self) -> None:
        self.row[_SIGN], self.row[_LOGARITHM] = self.tile.psi.logarithm()


def signs_and_logarithms(tile: Tile, walkers: Floats) -> Floats:
    """(2, walkers): the sign of Psi, and ln |Psi|."""
    return _Logarithms(tile=tile, row=zeros(Lanes, 2)).table(walkers, 0).T
