"""What a plane-wave SCF is asked to solve."""

import math
from dataclasses import dataclass, field

import numpy as np

from pyqmc_mpi.system import Atom, Floats

LDA = "lda,vwn"
_WORKING_COPIES = 14  # of one k's bands, in Davidson's method
_PROJECTORS = 20  # for each atom, about
_BYTES_PER_WAVE = 4000  # in the grids of the density, its potentials and its symmetry


@dataclass(frozen=True, eq=False)
class Problem:
    """The primitive cell, whose `atoms` all have pseudopotentials, and the method.

    cutoff   of the orbitals' plane waves, in hartree; None for a converged one
    moments  (atoms,): up less down electrons at the start; None for one set of orbitals
    spin     up less down electrons in the cell; None leaves that to the SCF
    hubbard  U by element, in hartree
    """

    lattice: Floats
    atoms: tuple[Atom, ...]
    cutoff: float | None = None
    functional: str = LDA
    charge: int = 0
    moments: Floats | None = None
    spin: float | None = None
    hubbard: dict[str, float] = field(default_factory=dict)

    @property
    def spins(self) -> int:
        return 1 if self.moments is None else 2

    @property
    def electrons(self) -> int:
        return sum(atom.charge for atom in self.atoms) - self.charge

    @property
    def first_bands(self) -> int:
        """Those to begin with. The SCF adds more if the highest is not empty."""
        moment = 0.0 if self.moments is None else max(abs(self.moments.sum()), self.spin or 0)
        filled = (self.electrons + moment) / 2
        return math.ceil(max(1.15 * filled, filled + 3))

    def waves(self, cutoff: float) -> float:
        """Their number at one k: those in a sphere of the radius sqrt(2 cutoff)."""
        return float(abs(np.linalg.det(self.lattice)) * (2 * cutoff) ** 1.5 / (6 * np.pi**2))

    def needed_bytes(self, cutoff: float, bands: int, kept: int, number: int) -> float:
        """Roughly, on a rank with `kept` sets of `bands`, and so many bytes to a `number`."""
        rows = bands * (_WORKING_COPIES + kept) + 2 * _PROJECTORS * len(self.atoms)
        return self.waves(cutoff) * (number * rows + _BYTES_PER_WAVE)
