"""The atomic spheres of hybrid orbitals, as plain data."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.periodic.bloch import PADDING


@dataclass(frozen=True, eq=False)
class Spheres:
    """Within each, sum_lm u_lm(r) r^l Y_lm is added to the spline of the cell. None overlap.

    u is a cubic spline whose knots are `step` bohr apart. It is even in r, and its last three knots
    are 0, so that it switches off with two continuous derivatives.

    centres    (spheres, 3)
    intervals  (spheres,): the radius, in steps
    momenta    (spheres,): the highest l
    """

    centres: Floats
    step: float
    intervals: Integers
    momenta: Integers

    @property
    def radii(self) -> Floats:
        return np.asarray(self.step * self.intervals)

    @property
    def harmonics(self) -> Integers:
        """(spheres,): the number of Y_lm."""
        return np.square(self.momenta + 1)

    @property
    def rows(self) -> Integers:
        """(spheres,): a table has one for each knot from -1 on, and within that for each Y_lm."""
        return (self.intervals + PADDING) * self.harmonics
