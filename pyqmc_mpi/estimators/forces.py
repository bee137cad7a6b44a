"""The forces on the nuclei, from sums in blocks.

Each estimator of dE/dR is <A> - <E_L> <P>. With a prime for the warped derivative:

    VMC, and Reynolds' estimator in DMC     A = E_L' + E_L P,  P = 2 (ln Psi)'
    variational drift-diffusion             the same, with P = 2 (ln Psi)' + B

B is the derivative of the logarithm of a walker's recent weight factors.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyqmc_mpi.estimators.accumulator import MOST_BLOCKS, merge_neighbours
from pyqmc_mpi.estimators.energy import LONG_BLOCK_TIME, Averages
from pyqmc_mpi.parallel.exact import LIMBS, join_limbs
from pyqmc_mpi.statistics.covariance import blocked_covariance
from pyqmc_mpi.system import Floats, Integers

# The weighted sums, which are part of the checkpoint format: 1, E_L, and then for each estimator
# its A and its P, each for every coordinate of every atom.
WEIGHT, ENERGY, FIRST_COMPONENT = range(3)
VMC_ESTIMATORS = ("vmc",)
DMC_ESTIMATORS = ("reynolds", "drift_diffusion")  # the last is the one that a series reports
_CURVED = 11.0  # chi-squared per degree of freedom of a component; one in 1000 exceeds it by chance


@dataclass(frozen=True, eq=False)
class Forces:
    """`value` is (atoms, 3), in hartree/bohr, and `covariance` is that of its flattened form.

    `noise` (atoms, 3) is the part of each variance that the optimiser has left in the parameters.
    """

    estimator: str
    value: Floats
    covariance: Floats
    reliable: bool
    noise: Floats | float = 0.0

    def with_noise(self, changes: Floats) -> "Forces":
        """`changes` are the function's `force_noise`."""
        noise = np.square(changes).sum(axis=0).reshape(-1, 3)
        return replace(self, covariance=self.covariance + changes.T @ changes, noise=noise)

    @property
    def error(self) -> Floats:
        return np.sqrt(np.diag(self.covariance)).reshape(-1, 3)

    @property
    def sampling_error(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(self.error**2 - self.noise, 0.0)))

    @property
    def largest_error(self) -> float:
        """Infinite where there are too few steps to tell."""
        return float(np.nan_to_num(self.error.max(), nan=np.inf))

    def entry(self) -> dict[str, Any]:
        return {"value": self.value, "error": self.error, "estimator": self.estimator}


class ForceBlocks:
    """One rank's `sums` (blocks, sums, LIMBS), in blocks of `length` measured steps."""

    def __init__(self, atoms: int, estimators: int) -> None:
        self.length = 1
        size = FIRST_COMPONENT + 6 * atoms * estimators
        self.sums: Integers = np.zeros((MOST_BLOCKS, size, LIMBS), np.int64)

    def make_room(self, measured_steps: int) -> None:
        while measured_steps > self.length * MOST_BLOCKS:
            merge_neighbours(self.sums)
            self.length *= 2


def series_forces(averages: Averages) -> list[Forces]:
    """By each estimator of the series. Empty if it has measured no forces."""
    record = averages.record
    if not record.forces:
        return []
    length = record.forces["length"]
    used = -(-len(record.measured) // length)
    blocks = join_limbs(record.forces["sums"][:used])
    if not blocks[:, WEIGHT].all():  # the sums are older than the series
        return []
    blocks = blocks[min(-(-averages.discarded // length), used - 1) :]
    names = VMC_ESTIMATORS if record.timestep is None else DMC_ESTIMATORS
    slow_steps = LONG_BLOCK_TIME * record.relaxation_factor / (record.timestep or np.inf)
    means = blocks / blocks[:, [WEIGHT]]
    parts = np.split(means[:, FIRST_COMPONENT:], len(names), axis=1)
    found = [
        _estimate(name, blocks[:, WEIGHT], means[:, [ENERGY]], part, max(slow_steps / length, 1))
        for name, part in zip(names, parts, strict=True)
    ]
    # The force that DMC reports feels the parameters only to second order.
    noise = record.forces.get("noise") if record.timestep is None else None
    return found if noise is None else [found[0].with_noise(noise)]


def _estimate(
    name: str, weights: Floats, energies: Floats, a_and_p: Floats, shortest_block: float
) -> Forces:
    """From the blocks' means. The deviations are those of <A> - <E_L> <P>, to first order."""
    a, p = np.split(a_and_p, 2, axis=1)
    energy = np.average(energies, axis=0, weights=weights)
    slopes = a - energy * p
    gradient = np.average(slopes, axis=0, weights=weights)
    deviations = slopes - gradient - (energies - energy) * np.average(p, axis=0, weights=weights)
    deviations *= weights[:, None] / weights.mean()
    covariance, reliable = blocked_covariance(deviations, shortest_block)
    return Forces(name, -gradient.reshape(-1, 3), covariance, reliable)


def combination(parts: list[Forces], factors: Floats | list[float]) -> Forces:
    """sum_k factors[k] parts[k], for independent series."""
    terms = list(zip(factors, parts, strict=True))
    return replace(
        parts[0],
        value=np.sum([factor * part.value for factor, part in terms], axis=0),
        covariance=np.sum([factor**2 * part.covariance for factor, part in terms], axis=0),
        reliable=all(part.reliable for part in parts),
        noise=sum(factor**2 * part.noise for factor, part in terms),
    )


def hybrid(reynolds: Forces, vmc: Forces) -> Forces:
    """2 Reynolds - VMC, which cancels the error of first order in Psi - Phi."""
    return replace(combination([reynolds, vmc], [2.0, -1.0]), estimator="hybrid")


def extrapolated(points: list[float], parts: list[Forces]) -> Forces:
    """The intercept of a straight line. All components share the weights of the fit."""
    if len(parts) == 1:
        return parts[0]
    return combination(parts, _line(points, parts)[0])


def is_curved(points: list[float], parts: list[Forces]) -> bool:
    """Whether the straight line of `extrapolated` misses any component by far."""
    if len(parts) < 3:
        return False
    values = np.array([part.value.ravel() for part in parts])
    errors = np.array([part.error.ravel() for part in parts])
    residuals = values - np.vander(points, 2, increasing=True) @ _line(points, parts) @ values
    chi_squared = ((residuals / np.maximum(errors, 1e-9)) ** 2).sum(axis=0)
    return bool(chi_squared.max() > _CURVED * (len(parts) - 2))


def _line(points: list[float], parts: list[Forces]) -> Floats:
    """(2, parts): the matrix that turns values into the intercept and the slope."""
    sizes = [np.sqrt(np.trace(part.covariance)) for part in parts]
    errors = np.clip(np.nan_to_num(sizes, nan=1e3), 1e-12, None)
    design = np.vander(points, 2, increasing=True) / errors[:, None]
    return np.asarray(np.linalg.pinv(design) / errors)
