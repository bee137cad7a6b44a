"""Finds the directions in which the step of many parameters lies, with no matrix formed."""

from collections.abc import Callable

import numpy as np

from pyqmc_mpi.optimization.derivatives import Derivatives
from pyqmc_mpi.optimization.leverage import LeverageSampling
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.optimization.tangent import TangentSpace
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

KRYLOV_VECTORS = 12
_STORED_BYTES = 3e8  # on each rank
_SHIFT = 1e-4  # hartree, added to the diagonal; about that of a weakly occupied orbital's rotation
_LEAST_EXCITATION = 0.3  # hartree
_REDUNDANT = 1e-10


def stored_samples(parameters: int, offered: int) -> int:
    """How many of the configurations `offered` to a rank it keeps, as two rows of float32 each."""
    return min(offered, int(_STORED_BYTES / (8 * (1 + parameters))))


class KrylovSearch(TangentSpace):
    """The Krylov space of d^-1 (H - E) that begins at d^-1 g, where d is the diagonal of H - E.

    It nears Newton's step -(H - E + a d)^-1 g for every shift a at once. The gradient g and d come
    from all the samples. A product with H - E needs the samples themselves, so it takes as many as
    each rank has room for, picked by their leverage, and one Allreduce. The derivatives are made
    orthogonal to Psi and to the Jastrow factor's, which the linear method then varies in full.
    """

    def __init__(
        self,
        world: World,
        parameters: Parameters,
        variance_share: float,
        offered: int,
        projectors: Floats | None = None,
    ) -> None:
        """This rank will be `offered` so many configurations."""
        super().__init__(world, parameters, projectors)
        self._share = variance_share
        self._leading = 1 + parameters.jastrow
        size = 1 + parameters.count
        self._sums = np.zeros((5, size))
        rows = stored_samples(parameters.count, offered)
        self._values, self._actions = np.zeros((2, rows, size), dtype=np.float32)
        self._stored = 0
        self._picker = LeverageSampling(rows / max(offered, 1))

    def add(self, sample: Derivatives) -> None:
        values, actions = self.basis(sample)
        energies = actions[:, 0]
        self._sums[0] += values[:, 0] @ values
        self._sums[1] += energies @ values
        self._sums[2] += energies @ actions
        self._sums[3] += np.einsum("wp,wp->p", values, values)
        self._sums[4] += np.einsum("wp,wp->p", values, actions)
        self._store(values, actions)

    def _store(self, values: Floats, actions: Floats) -> None:
        counts = self._picker.pick(np.square(values[:, 0]))
        picked = np.flatnonzero(counts)[: len(self._values) - self._stored]
        roots = np.sqrt(counts[picked, None])
        room = slice(self._stored, self._stored + len(picked))
        self._values[room] = roots * values[picked]
        self._actions[room] = roots * actions[picked]
        self._stored = room.stop

    def directions(self) -> Floats:
        """(parameters, KRYLOV_VECTORS), with zeros for the Jastrow factor's. Collective."""
        sums = self.world.sum(self._sums)
        means = sums / sums[0, 0]
        stored = float(self.world.sum(np.square(self._values[:, :1], dtype=float).sum(axis=0))[0])
        overlaps = self._overlaps_with_leading()
        scale = _diagonal(means[3], means[4])[self._leading :] ** -0.5

        def scaled(vector: Floats) -> Floats:
            """A gradient along all the derivatives, as one along the orthogonal and scaled ones."""
            return np.asarray(
                scale * (vector[self._leading :] - vector[: self._leading] @ overlaps)
            )

        def product(vector: Floats) -> Floats:
            step = scale * vector
            step = np.concatenate([-overlaps @ step, step])
            return scaled(self._product(step) / stored + self._of_penalty(step[1:], 0.0))

        basis = _arnoldi(product, scaled(self._gradient(means)))
        return np.vstack([np.zeros((self._leading - 1, KRYLOV_VECTORS)), (scale * basis).T])

    def _gradient(self, means: Floats) -> Floats:
        """Half that of the cost, (1 - q) E + q variance, with 0 for Psi itself."""
        values, with_energy, action_with_energy, *_ = means
        energy = with_energy[0]
        of_energy = with_energy - energy * values
        of_variance = action_with_energy - action_with_energy[0] * values - 2 * energy * of_energy
        of_penalty = self._of_penalty(np.zeros(self.parameters.count), 1.0)
        return np.asarray((1 - self._share) * of_energy + self._share * of_variance + of_penalty)

    def _of_penalty(self, step: Floats, of_psi: float) -> Floats:
        """Its operator times a function in the tangent space, with 0 for Psi itself."""
        overlaps = self.projectors @ np.append(of_psi, step)
        return np.append(0.0, overlaps @ self.projectors[:, 1:])

    def _overlaps_with_leading(self) -> Floats:
        """(leading, others): the least-squares fit of each later derivative by the leading ones."""
        sums = np.zeros((self._leading, self._values.shape[1]))
        for rows in np.array_split(self._values, 1 + len(self._values) // 256):
            exact = rows.astype(float)
            sums += exact[:, : self._leading].T @ exact
        leading, others = np.hsplit(self.world.sum(sums), [self._leading])
        scale = np.maximum(np.diag(leading), 1e-300)[:, None] ** -0.5
        inverse = np.linalg.pinv(scale * leading * scale.T, _REDUNDANT, hermitian=True)
        return np.asarray(scale * (inverse @ (scale * others)))

    def _product(self, step: Floats) -> Floats:
        """(H - E) step, summed over the stored samples of all ranks."""
        along = self._actions @ step.astype(np.float32)
        return self.world.sum((along @ self._values).astype(float))


def _diagonal(norms: Floats, actions: Floats) -> Floats:
    """That of H - E, kept positive where a few samples decide it."""
    return np.asarray(np.maximum(actions, _LEAST_EXCITATION * norms) + _SHIFT)


def _arnoldi(product: Callable[[Floats], Floats], start: Floats) -> Floats:
    """(KRYLOV_VECTORS, size): orthonormal rows, or zeros once the space is exhausted.

    The number of products is fixed, so all ranks take part in each, whatever their rounding.
    """
    basis = np.zeros((KRYLOV_VECTORS, len(start)))
    for k in range(KRYLOV_VECTORS):
        vector = product(basis[k - 1]) if k else start
        for _ in range(2):  # the second pass removes what rounding has left
            vector = vector - (basis @ vector) @ basis
        basis[k] = vector / max(float(np.linalg.norm(vector)), 1e-300)
    return basis
