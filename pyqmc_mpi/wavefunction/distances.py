"""Tables of distances, which the Jastrow terms and the Coulomb energy share.

A square root and a division cost more than all the rest of a pair's term. So each distance is
worked out once, when a move is proposed, and kept until one of its ends moves.
"""

from typing import Annotated

import numpy as np

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    LaneCube,
    Lanes,
    Mask,
    Vector,
    VectorList,
    in_every_lane,
    kernel,
    method,
    norm,
    where,
    zeros,
)
from pyqmc_mpi.system import Floats, System

SCALED, INVERSE = range(2)  # t = 1 / (1 + kappa r), and 1/r


class Distances(Bundle):
    """From each electron to each of `partners`: the nuclei, or if `mutual` the electrons.

    Row e of `table` is electron e's, and row `trial`, the last, is that of the point last looked
    from. An electron is infinitely far from itself.
    """

    partners: VectorList
    mutual: bool
    scales: FloatList  # kappa, per partner
    table: Annotated[LaneCube, 2]  # (row, partner, SCALED or INVERSE)
    trial: int

    @method
    def look_from(self, electron: Lanes, point: Vector) -> None:
        """Fill the trial row, for each lane's `electron` at `point`."""
        row, mutual = self.table[self.trial], self.mutual
        for k in range(len(row)):
            t, inverse = scaled_distance(point - self.partners[k], self.scales[k])
            itself = electron == (k if mutual else -1)
            row[k, SCALED], row[k, INVERSE] = where(itself, 0.0, t), where(itself, 0.0, inverse)

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        """Make the trial row electron e's, in the lanes `accepted`."""
        row, trial = self.table[e], self.table[self.trial]
        for k in range(len(row)):
            for part in range(2):
                row[k, part] = kept = where(accepted, trial[k, part], row[k, part])
                if self.mutual:
                    self.table[k, e, part] = kept


@kernel
def scaled_distance(d: Vector, scale: float) -> tuple[Lanes, Lanes]:
    """t and 1/r, from one square root and one division."""
    r = norm(d)
    stretch = 1.0 + scale * r
    both = 1.0 / (r * stretch)
    return both * r, both * stretch


class Geometry:
    """The positions of a tile's electrons, and one table for each kappa that is asked for."""

    def __init__(self, system: System) -> None:
        self.system, self.positions = system, zeros(Vector, system.electrons)
        self.nuclei = in_every_lane(Vector, np.array([atom.position for atom in system.nuclei]))
        self.tables: list[Distances] = []

    def between_electrons(self, scale: float | None = None) -> Distances:
        """With no `scale`, any table will do."""
        return self._table(self.positions, scale)

    def to_nuclei(self, scales: Floats | float | None = None) -> Distances:
        return self._table(self.nuclei, scales)

    def _table(self, partners: VectorList, scales: Floats | float | None) -> Distances:
        for table in self.tables:
            if table.partners is partners and (scales is None or (table.scales == scales).all()):
                return table
        electrons, count = len(self.positions), len(partners)
        self.tables.append(
            Distances(
                partners=partners,
                mutual=partners is self.positions,
                scales=np.full(count, 0.0 if scales is None else scales, dtype=float),
                table=zeros(Lanes, electrons + 1, count, 2),
                trial=electrons,
            )
        )
        return self.tables[-1]
