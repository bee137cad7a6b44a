"""A periodic cell: its lattice, its reciprocal lattice, and the Ewald energy of charges in it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from typing import Any

import numpy as np

from pyqmc_mpi.system.arrays import Floats, Integers, inner
from pyqmc_mpi.system.boundary import OPEN, Boundary

_NEIGHBOURS = np.array(list(product((-1, 0, 1), repeat=3)))
_SAME_LENGTH = 1e-9  # relative
_WHOLE = 1e-6
_CONVERGED = 6.0  # alpha r and G / 2 alpha at the ends of a sum, whose terms are 1e-16 there


@dataclass(frozen=True, eq=False)
class Cell(Boundary):
    """The boundary of a crystal or of the gas. The rows of `lattice` (3, 3) span it, in bohr.

    Moving an electron by row i multiplies the wave function by exp(2 pi i twist[i]).
    """

    lattice: Floats
    twist: tuple[float, ...] = (0.0, 0.0, 0.0)

    is_periodic = True

    @cached_property
    def twist_vector(self) -> Floats:
        """(3,), in 1/bohr."""
        return np.asarray(2 * np.pi * np.linalg.solve(self.lattice, self.twist))

    @property
    def has_real_twist(self) -> bool:
        return is_whole(2 * np.array(self.twist))

    @cached_property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.lattice)))

    @cached_property
    def reduced(self) -> Floats:
        """The shortest rows that span the same lattice, by Minkowski's reduction."""
        rows = self.lattice.astype(float)
        while True:
            before = np.square(rows).sum()
            for own, first, second in permutations(range(3)):
                rows[own] = _shortest(rows[own], rows[[first, second]])
            if np.square(rows).sum() >= (1 - _SAME_LENGTH) * before:
                return rows

    @cached_property
    def reciprocal(self) -> Floats:
        """Rows b_j with a_i . b_j = 2 pi delta_ij, for the `reduced` rows a_i."""
        return np.asarray(2 * np.pi * np.linalg.inv(self.reduced).T)

    @cached_property
    def radius(self) -> float:
        """That of the largest sphere in the Wigner-Seitz cell: half the shortest vector."""
        return float(np.linalg.norm(self.reduced, axis=1).min()) / 2

    @cached_property
    def shifts(self) -> Floats:
        """(any, 3): one of each pair +-L that may shorten a vector within half a reduced cell.

        A cell with right angles has none.
        """
        vectors = _one_of_each_pair(_NEIGHBOURS) @ self.reduced
        largest_projection = abs(vectors @ self.reduced.T).sum(axis=1)  # of twice such a vector
        return np.asarray(
            vectors[largest_projection > (1 + _SAME_LENGTH) * np.square(vectors).sum(1)]
        )

    def shifts_within(self, radius: float) -> Floats:
        """Those of the `shifts` that may leave such a vector shorter than `radius`."""
        from scipy.optimize import lsq_linear

        fits = [lsq_linear(self.reduced.T, one, (-0.5, 0.5), "bvls") for one in self.shifts]
        gaps = np.array([np.linalg.norm(fit.fun) for fit in fits])
        return self.shifts[gaps < (1 - _WHOLE) * radius]

    def minimum_image(self, vectors: Floats) -> Floats:
        """Of `vectors` (..., 3). Each is rounded alike, however many there are."""
        rounded = vectors
        for row, dual in zip(self.reduced, self.reciprocal / (2 * np.pi), strict=True):
            rounded = rounded - np.rint(inner(vectors, dual))[..., None] * row
        nearest = rounded
        for shift in self.shifts:
            other = rounded - np.sign(inner(rounded, shift))[..., None] * shift
            is_nearer = inner(other, other) < inner(nearest, nearest)
            nearest = np.where(is_nearer[..., None], other, nearest)
        return nearest

    def multiple_that_holds(self, radius: float) -> tuple["Cell", Floats]:
        """A cell of that `radius` or more, and the shifts (cells, 3) of this one that fill it."""
        lengths = np.linalg.norm(self.reduced, axis=1)
        counts = np.ceil(2 * radius / lengths).astype(int)
        while (larger := Cell(counts[:, None] * self.reduced)).radius < radius:
            counts[(counts * lengths).argmin()] += 1
        return larger, np.array(list(np.ndindex(*counts))) @ self.reduced

    def nearest_waves(self, count: int) -> Integers:
        """(count, 3): the G that make the twist's vector plus G shortest, in that order."""
        twist = self.twist_vector
        nearest = -np.rint(self.reduced @ twist / (2 * np.pi)).astype(np.int64)
        reach = (6 * np.pi**2 * count / self.volume) ** (1 / 3)
        reach += np.linalg.norm(self.reciprocal, axis=1).sum()
        indices = nearest + indices_within(reach, self.reciprocal)
        lengths = np.linalg.norm(twist + indices @ self.reciprocal, axis=1)
        return np.asarray(indices[np.argsort((lengths / reach).round(9), kind="stable")[:count]])

    def waves_within(self, length: float) -> Integers:
        """(waves, 3): one of each pair +-G up to this length, shortest first, in `reciprocal`."""
        indices = _one_of_each_pair(indices_within(length, self.reciprocal))
        lengths = np.linalg.norm(indices @ self.reciprocal, axis=1)
        return np.asarray(indices[np.argsort((lengths / length).round(9), kind="stable")])

    def shortest_waves(self, count: int) -> tuple[Integers, Integers]:
        """At least so many, in whole shells of one length, and the number of each one's shell."""
        length = (12 * np.pi**2 * (count + 1) / self.volume) ** (1 / 3)
        while len(waves := self.waves_within(length)) <= count:
            length *= 1.25
        lengths = np.linalg.norm(waves @ self.reciprocal, axis=1)
        shells = np.cumsum(np.diff(lengths, prepend=lengths[0]) > _SAME_LENGTH * lengths)
        is_needed = shells <= (shells[count - 1] if count else -1)
        return waves[is_needed], shells[is_needed]

    def coulomb_energy(self, positions: Floats, charges: Floats, alpha: float = 0.0) -> float:
        """Ewald's sum, per cell and with a neutralising background.

        It is converged to rounding, and so does not depend on `alpha`, in 1/bohr.
        """
        from scipy.special import erfc

        alpha = alpha or math.sqrt(math.pi) * (len(charges) / self.volume**2) ** (1 / 6)
        fractions = positions @ np.linalg.inv(self.reduced)
        reach = _CONVERGED / alpha + np.linalg.norm(self.reduced, axis=1).sum() / 2
        images = indices_within(reach, self.reduced) @ self.reduced
        energy = ewald_constant(self.volume, alpha, charges)
        for own, charge in zip(fractions, charges, strict=True):
            offsets = (fractions - own - np.rint(fractions - own)) @ self.reduced
            r = np.linalg.norm(offsets[:, None] + images, axis=2)
            r[r == 0] = np.inf
            energy += 0.5 * charge * charges @ (erfc(alpha * r) / r).sum(axis=1)
        waves = self.waves_within(2 * alpha * _CONVERGED) @ self.reciprocal
        densities = np.exp(1j * waves @ positions.T) @ charges
        return float(energy + ewald_weights(self.volume, alpha, waves) @ abs(densities) ** 2)

    def origin(self, positions: Floats, charges: Floats) -> Floats:
        return np.zeros(3)

    def cloud(
        self, nuclei: Floats, count: int, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        return random.random((count, 3)) @ self.reduced, np.ones(count)

    def slowest_mode(self, nuclei: Floats, electrons: Floats) -> tuple[Floats, Floats]:
        """The longest density waves: f = sum_G cos G.r over the shortest G.

        They are tied to a nucleus, so that nothing depends on the origin.
        """
        offsets = electrons - nuclei[0] if len(nuclei) else electrons
        values = np.zeros(electrons.shape[:-1])
        gradients = np.zeros(electrons.shape)
        for wave in self.shortest_waves(1)[0] @ self.reciprocal:
            phases = inner(offsets, wave)
            values += np.cos(phases)
            gradients -= np.sin(phases)[..., None] * wave
        return values, inner(gradients, gradients) / 2

    def has_gap(self, nuclei: Floats, width: float) -> bool:
        """A cell with a vacuum is refused."""
        return False

    def entry(self) -> dict[str, Any]:
        return {"lattice": self.lattice.tolist(), "twist": list(self.twist)}


def boundary_from(entry: Mapping[str, Any]) -> Boundary:
    """The inverse of `Boundary.entry`. Other keys are passed over."""
    return Cell(np.array(entry["lattice"]), tuple(entry["twist"])) if "lattice" in entry else OPEN


def is_whole(numbers: Floats) -> bool:
    return bool(np.all(abs(numbers - np.rint(numbers)) < _WHOLE))


def ewald_weights(volume: float, alpha: float, waves: Floats) -> Floats:
    """Of |rho_G|^2, for one of each pair +-G: (4 pi / volume) exp(-G^2 / 4 alpha^2) / G^2."""
    squares = np.square(waves).sum(axis=-1)
    return np.asarray(4 * np.pi / volume * np.exp(-squares / (4 * alpha**2)) / squares)


def ewald_constant(volume: float, alpha: float, charges: Floats) -> float:
    """The self-energy of the screening charges, and the term of the background."""
    background = np.pi * charges.sum() ** 2 / (2 * volume * alpha**2)
    return float(-alpha / math.sqrt(math.pi) * charges @ charges - background)


def _shortest(vector: Floats, others: Floats) -> Floats:
    """The shortest sum of `vector` and whole multiples of the two `others`."""
    nearest = np.rint(np.linalg.lstsq(others.T, vector, rcond=None)[0])
    candidates = vector - (nearest + _NEIGHBOURS[:9, 1:]) @ others
    best = candidates[np.square(candidates).sum(axis=1).argmin()]
    return np.asarray(best if best @ best < (1 - _SAME_LENGTH) * (vector @ vector) else vector)


def indices_within(length: float, rows: Floats) -> Integers:
    """(any, 3): the whole multiples of the `rows` that are no longer than this."""
    limits = np.floor(length * np.linalg.norm(np.linalg.inv(rows), axis=0) + 1e-6).astype(int)
    indices = np.indices(2 * limits + 1).reshape(3, -1).T - limits
    return np.asarray(
        indices[np.linalg.norm(indices @ rows, axis=1) <= length * (1 + _SAME_LENGTH)]
    )


def _one_of_each_pair(indices: Integers) -> Integers:
    """Those whose first index that is not 0 is positive."""
    return np.asarray(indices[np.sign(indices) @ [4, 2, 1] > 0])
