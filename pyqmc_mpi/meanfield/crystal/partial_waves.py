"""Between plane waves and their parts of each Y_lm about the atoms.

Any function of |q| that a sphere gives is smooth. So it is taken at a few nodes in each thin shell
of waves, and interpolated. A transform is then one product of matrices for each shell.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pyqmc_mpi.meanfield.crystal.time_reversal import Sums
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.polynomials import solid_harmonics

_NODES = 4  # in each shell
_WAVES_AT_A_TIME = 2048


class Shells:
    """Those of |q| up to `longest`, in 1/bohr, for spheres of up to this `radius`.

    `nodes` and `weights` are also a Gauss rule for integrals over |q|.
    """

    def __init__(self, longest: float, radius: float) -> None:
        self.longest = longest
        self.count = int(np.ceil(2 * longest * radius))  # then 4e-5 of a function is lost at most
        self.nodes, self.weights = gauss_rule(longest / self.count, self.count, _NODES)

    def interpolation(self, lengths: Floats) -> tuple[Floats, Floats]:
        """The shell of each of these |q|, and (nodes of a shell, waves) Lagrange's weights."""
        width = self.longest / self.count
        shells = np.minimum(np.floor(lengths / width), self.count - 1)
        powers = np.vander(lengths / width - shells, _NODES)
        return shells, (powers @ np.linalg.inv(np.vander(self.nodes[:_NODES] / width))).T


def gauss_rule(width: float, intervals: int, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights, on so many intervals from 0 on."""
    x, weights = np.polynomial.legendre.leggauss(order)
    nodes = width * (np.arange(intervals)[:, None] + (x + 1) / 2)
    return nodes.ravel(), np.tile(width * weights / 2, intervals)


class PartialWaves:
    """For waves `q` (waves, 3) in the order of their lengths, about `centres`, up to a `momentum`.

    With F = i^l Y_lm(q) exp(i q.centre), `parts` and `subtract` are each other's adjoints.
    """

    def __init__(self, shells: Shells, q: Floats, centres: Floats, momentum: int) -> None:
        lengths = np.linalg.norm(q, axis=1)
        directions = q / np.maximum(lengths, 1e-30)[:, None]
        momenta = range(momentum + 1)
        harmonics = [solid_harmonics(m, directions).astype(np.float32) for m in momenta]
        own, weights = shells.interpolation(lengths)
        self._q = q
        self._centres = centres
        self._harmonics = np.hstack(harmonics)
        self._powers = np.array([1j**m for m in momenta for _ in range(2 * m + 1)], np.complex64)
        self._weights = weights.astype(np.float32)
        self._edges = np.searchsorted(own, np.arange(shells.count + 1)).tolist()

    def parts(self, sums: Sums) -> Sums:
        """(nodes, sums, centres, harmonics): with any f(|q|) there, they add to sum_G f F c_G."""
        shape = len(sums), len(self._centres), len(self._powers)
        total = np.zeros((len(self._edges) - 1, _NODES * shape[0], shape[1] * shape[2]), sums.dtype)
        for shell, waves, functions in self._pieces():
            weighted = self._weights[:, None, waves] * sums[:, waves]
            total[shell] += weighted.reshape(-1, len(functions)) @ functions
        return np.asarray(total.reshape(-1, *shape) * self._powers)

    def subtract(self, parts: Sums, sums: Sums) -> None:
        """Take sum f(|q|) F* from the `sums`, where `parts` has each f at the nodes."""
        rows = (parts * self._powers.conj()).reshape(len(self._edges) - 1, _NODES * len(sums), -1)
        for shell, waves, functions in self._pieces():
            at_nodes = (rows[shell] @ functions.conj().T).reshape(_NODES, len(sums), -1)
            sums[:, waves] -= (self._weights[:, None, waves] * at_nodes).sum(axis=0)

    def _pieces(self) -> Iterator[tuple[int, slice, Sums]]:
        """A shell, some of its waves, and (waves, centres times harmonics) F without i^l."""
        for shell, (start, end) in enumerate(pairwise(self._edges)):
            for first in range(start, end, _WAVES_AT_A_TIME):
                waves = slice(first, min(first + _WAVES_AT_A_TIME, end))
                phases = np.exp(1j * (self._q[waves] @ self._centres.T)).astype(np.complex64)
                functions = phases[:, :, None] * self._harmonics[waves, None]
                yield shell, waves, functions.reshape(len(functions), -1)
