"""The linear method in a subspace of many parameters, so that it forms no large matrix."""

from dataclasses import dataclass, replace

import numpy as np

from pyqmc_mpi.optimization.derivatives import Derivatives
from pyqmc_mpi.optimization.linear import LinearMethod
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.optimization.tangent import Candidates
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

_MOST_DENSE = 1000  # parameters; beyond it, the matrices cost more than their samples
_MOST_KEPT_WHOLE = 100  # parameters of one kind
_NEGLIGIBLE = 1e-6  # the singular value below which a set of unit directions is dependent


def is_large(parameters: Parameters) -> bool:
    """Whether the linear method needs a subspace."""
    return parameters.count > _MOST_DENSE and not all(map(is_kept_whole, parameters.sizes[1:]))


def is_kept_whole(size: int) -> bool:
    """Whether a kind of so many parameters enters a subspace in full."""
    return size <= _MOST_KEPT_WHOLE


@dataclass(frozen=True, eq=False)
class Subspace:
    """For each kind of parameter, in their order, a block (parameters, directions).

    Its columns are orthonormal, so a step is as long here as in the parameters.
    """

    blocks: list[Floats]

    @property
    def count(self) -> int:
        return sum(block.shape[1] for block in self.blocks)

    @property
    def jastrow(self) -> int:
        return int(self.blocks[0].shape[1])

    @property
    def linear(self) -> slice:
        return slice(self.jastrow, self.jastrow + self.blocks[1].shape[1])

    def project(self, table: Floats) -> Floats:
        """Derivatives (walkers, parameters) as derivatives along the directions."""
        ends = np.cumsum([len(block) for block in self.blocks])
        parts = np.split(table, ends[:-1], axis=1)
        return np.hstack([part @ block for part, block in zip(parts, self.blocks, strict=True)])

    def expand(self, step: Floats) -> Floats:
        """A step along the directions as one in the parameters."""
        ends = np.cumsum([block.shape[1] for block in self.blocks])
        parts = np.split(step, ends[:-1])
        return np.concatenate([block @ x for block, x in zip(self.blocks, parts, strict=True)])


def spanned_by(directions: Floats, parameters: Parameters) -> Subspace:
    """All Jastrow parameters, and each other kind's own part of `directions` (parameters, any).

    Splitting them lets the linear method give each kind its own step.
    """
    jastrow, *others = np.split(directions, np.cumsum(parameters.sizes)[:-1])
    blocks = [np.eye(len(x)) if is_kept_whole(len(x)) else _orthonormal(x) for x in others]
    return Subspace([np.eye(len(jastrow)), *blocks])


def _orthonormal(directions: Floats) -> Floats:
    lengths = np.linalg.norm(directions, axis=0)
    units = directions[:, lengths > 0] / lengths[lengths > 0]
    columns, sizes, _ = np.linalg.svd(units, full_matrices=False)
    return np.asarray(columns[:, sizes > _NEGLIGIBLE])


class SubspaceLinearMethod(LinearMethod):
    """Its samples must be other than those that chose the `subspace`.

    A direction that was only noise there has no slope here, so the step leaves it out. With so few
    directions, the derivatives also judge a small gain better than correlated sampling does.
    """

    credited_share = 0.5

    def __init__(
        self,
        world: World,
        subspace: Subspace,
        variance_share: float,
        projectors: Floats | None = None,
    ) -> None:
        if projectors is not None:
            projectors = np.hstack([projectors[:, :1], subspace.project(projectors[:, 1:])])
        super().__init__(world, subspace, variance_share, projectors)
        self._subspace = subspace

    def add(self, sample: Derivatives) -> None:
        logarithmic = self._subspace.project(sample.logarithmic)
        of_energy = self._subspace.project(sample.of_energy)
        super().add(replace(sample, logarithmic=logarithmic, of_energy=of_energy))

    def candidates(self) -> Candidates:
        found = super().candidates()
        changes = self.world.on_root(lambda: [self._subspace.expand(x) for x in found.changes])
        return replace(found, changes=changes)
