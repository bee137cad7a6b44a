"""Hybrid orbitals: what is hard about each atom goes into its sphere, and a smooth rest remains.

The radial splines are fitted by least squares, to make sum_G w(q) |c_G - chi_G|^2 least. chi is the
part in the spheres, and w = q^4 (1 - exp(-(q / q_0)^4)) is about what a coarse spline's error adds
to the variance. Such a w has a short range in space, so each atom and Y_lm is fitted by itself.
The 3D spline takes all the rest, so there is no error from the l that the spheres leave out.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyqmc_mpi.meanfield.crystal.partial_waves import PartialWaves, Shells, gauss_rule
from pyqmc_mpi.meanfield.crystal.time_reversal import Sums, WaveSums
from pyqmc_mpi.system import Atom, Floats, Integers
from pyqmc_mpi.system.bonds import distances_with_images
from pyqmc_mpi.system.cell import Cell, indices_within
from pyqmc_mpi.wavefunction.periodic.bloch import PADDING
from pyqmc_mpi.wavefunction.periodic.spheres import Spheres

_HIGHEST_MOMENTUM = 4
_LARGEST_RADIUS = 3.0  # bohr
_CLAIM = 0.25  # the power of its valence charge by which an atom claims room
_FEWEST_INTERVALS = 8
_STEPS = np.geomspace(0.15, 0.005, 48)  # bohr
_RADIAL_SHARE = 0.1  # of the allowed variance, for the error of the radial splines
_LEAST_GAIN = 0.02  # of what remains to be fitted, for an element to keep an l
_SOFTNESS = 25.0, 0.7  # q_0 is at most the first over the radius, and the second of the cutoff's q
# w / q^4 beyond the cutoff. All that the spheres have there is an error, which no grid can lessen.
_PENALTY = 32.0
_PASSES = 2  # the second corrects for what each atom has taken from its neighbours
_SUMS_AT_A_TIME = 32
_SAMPLED_SUMS = 64


@dataclass(frozen=True, eq=False)
class Split:
    """The `rest` of some orbitals, and the rows (sums, rows) of their `radial` splines.

    `errors` are as SplineError gives them, for the waves of the spheres that `rest` cannot cancel.
    """

    rest: WaveSums
    radial: Sums
    errors: Floats


def unsplit(sums: WaveSums) -> Split:
    """For plain splines."""
    return Split(sums, np.zeros((len(sums.coefficients), 0), dtype=np.complex64), np.zeros(2))


class SphereFit:
    """Chooses `spheres` for these `points`. `allowed` is the variance for each electron."""

    def __init__(
        self, cell: Cell, atoms: tuple[Atom, ...], points: list[WaveSums], allowed: float
    ) -> None:
        self._cell = cell
        sample = _sample_of(points)
        radii = touching_radii(cell, atoms)
        step = _radial_step(self._lengths(sample), sample, allowed)
        step = min(step, float(radii.min()) / _FEWEST_INTERVALS)
        centres = np.array([atom.position for atom in atoms])
        momenta = np.full(len(atoms), _HIGHEST_MOMENTUM)
        self.spheres = Spheres(centres, step, (radii / step).astype(np.int64), momenta)
        longest = max(self._lengths(own).max() for own in points)
        self._shells = Shells(longest, radii.max())
        self._weight = _Weight(min(_SOFTNESS[0] / np.median(radii), _SOFTNESS[1] * longest))
        self._channels = [
            _Channel(momentum, self.spheres, self._shells, self._weight)
            for momentum in range(_HIGHEST_MOMENTUM + 1)
        ]
        self.spheres = replace(self.spheres, momenta=self._needed_momenta(atoms, sample))

    def split(self, sums: WaveSums) -> Split:
        rest, knots = self._fitted(sums)
        spheres = self.spheres
        errors = np.zeros(2)
        rows = []
        for atom, own in enumerate(knots):
            for channel in self._channels[: spheres.momenta[atom] + 1]:
                errors += _quadratic(channel.beyond, own[..., channel.places])
            rows.append(_as_rows(own[: spheres.intervals[atom] - 1, :, : spheres.harmonics[atom]]))
        return Split(rest, np.hstack(rows).astype(np.complex64), errors / self._cell.volume)

    def _lengths(self, sums: WaveSums) -> Floats:
        return np.asarray(np.linalg.norm(self._waves(sums), axis=1))

    def _waves(self, sums: WaveSums) -> Floats:
        return np.asarray((sums.indices + sums.group.fraction) @ self._cell.reciprocal)

    def _needed_momenta(self, atoms: tuple[Atom, ...], sample: WaveSums) -> Integers:
        """For each atom, the highest l that takes a good part out of its element's error."""
        rest, knots = self._fitted(sample)
        left = np.square(abs(rest.coefficients)).sum(axis=0) @ self._weight(self._lengths(rest))
        gains = np.array(
            [[_quadratic(c.normal, own[..., c.places]) for c in self._channels] for own in knots]
        )
        is_alike = np.array([[a.symbol == b.symbol for b in atoms] for a in atoms])
        is_needed = is_alike @ gains > _LEAST_GAIN * left * self._cell.volume
        return np.asarray((is_needed * np.arange(len(self._channels))).max(axis=1))

    def _fitted(self, sums: WaveSums) -> tuple[WaveSums, np.ndarray]:
        """The rest, and the free knots (atoms, knots, sums, harmonics)."""
        rest = self._on_all_waves(sums)
        spheres = self.spheres
        partial = PartialWaves(
            self._shells, self._waves(rest), spheres.centres, spheres.momenta.max()
        )
        shape = len(spheres.centres), spheres.intervals.max() - 1, len(rest.coefficients)
        knots = np.zeros((*shape, spheres.harmonics.max()), dtype=complex)
        for first in range(0, len(rest.coefficients), _SUMS_AT_A_TIME):
            some = slice(first, first + _SUMS_AT_A_TIME)
            for _ in range(_PASSES):
                self._improve(partial, rest.coefficients[some], knots[:, :, some])
        return rest, knots

    def _improve(self, partial: PartialWaves, rest: Sums, knots: np.ndarray) -> None:
        """Move what more the spheres can hold of the `rest` into their `knots`."""
        parts = partial.parts(rest)
        changes = np.zeros_like(parts)
        for atom, own in enumerate(knots):
            free = self.spheres.intervals[atom] - 1
            for channel in self._channels[: self.spheres.momenta[atom] + 1]:
                places = channel.places
                change = channel.change(parts[:, :, atom, places], own[:free, :, places])
                own[:free, :, places] += change
                changes[:, :, atom, places] = np.tensordot(channel.transforms[:, :free], change, 1)
        changes *= 4 * np.pi / self._cell.volume
        partial.subtract(changes, rest)

    def _on_all_waves(self, sums: WaveSums) -> WaveSums:
        """A copy, on every wave of the shells and in their order."""
        reciprocal = self._cell.reciprocal
        k = sums.group.fraction @ reciprocal
        indices = indices_within(self._shells.longest + float(np.linalg.norm(k)), reciprocal)
        lengths = self._lengths(replace(sums, indices=indices))
        order = np.argsort(lengths, kind="stable")
        order = order[lengths[order] <= self._shells.longest * (1 + 1e-9)]
        places = np.zeros(2 * indices.max(axis=0) + 1, dtype=np.int64)
        places[tuple(indices[order].T)] = np.arange(len(order))
        coefficients = np.zeros((len(sums.coefficients), len(order)), dtype=np.complex64)
        coefficients[:, places[tuple(sums.indices.T)]] = sums.coefficients
        return WaveSums(sums.group, indices[order], coefficients)


def _sample_of(points: list[WaveSums]) -> WaveSums:
    """Bands from all levels of the fullest k. One far from Gamma has the least symmetry."""
    fullest = max(points, key=lambda own: (own.group.bands, abs(own.group.fraction).sum()))
    stride = -(-len(fullest.coefficients) // _SAMPLED_SUMS)
    return replace(fullest, coefficients=fullest.coefficients[::-stride])


def _as_rows(free: np.ndarray) -> np.ndarray:
    """(sums, rows), from one sphere's `free` knots (knots, sums, harmonics)."""
    knots = np.concatenate([free[1:2], free, np.zeros((PADDING, *free.shape[1:]))])
    return np.asarray(knots.transpose(1, 0, 2).reshape(free.shape[1], -1))


def touching_radii(cell: Cell, atoms: tuple[Atom, ...]) -> Floats:
    """(atoms,). Each two, and their images, share their distance by their valence charges."""
    distances = distances_with_images(np.array([atom.position for atom in atoms]), cell)
    claims = np.array([atom.charge for atom in atoms]) ** _CLAIM
    shares = claims[:, None] / (claims[:, None] + claims)
    return np.asarray(np.minimum((shares * distances).min(axis=1), _LARGEST_RADIUS))


def _radial_step(lengths: Floats, sums: WaveSums, allowed: float) -> float:
    """A wave of x cycles per knot keeps an error of (x / (1 - x))^2 of its Laplacian."""
    power = np.square(abs(sums.coefficients)).sum(axis=0)
    spectrum, edges = np.histogram(lengths, 200, weights=power * lengths**4 / 4 / power.sum())
    x = np.minimum(np.outer(_STEPS, edges[1:]) / (2 * np.pi), 0.5)
    variances = (x / (1 - x)) ** 4 @ spectrum
    return float(_STEPS[np.count_nonzero(variances[:-1] > _RADIAL_SHARE * allowed)])


@dataclass(frozen=True)
class _Weight:
    softness: float

    def __call__(self, q: Floats) -> Floats:
        return np.asarray(-(q**4) * np.expm1(-((q / self.softness) ** 4)))


class _Channel:
    """The functions f_n = B_n(r) r^l Y_lm of one l, for the free knots of the largest sphere.

    A smaller sphere has the first of them.

    transforms  (nodes, knots): int r^(2 + l) B_n j_l(q r) dr
    beyond      (2, knots, knots): <f|T|f'> and <T f|T f'>, in the waves beyond the shells
    normal      (knots, knots): <f|w|f'>, in all waves
    """

    def __init__(self, momentum: int, spheres: Spheres, shells: Shells, weight: _Weight) -> None:
        from scipy.special import spherical_jn

        intervals = int(spheres.intervals.max())
        r, dr = gauss_rule(spheres.step, intervals, 8)
        value, slope, curve = _even_splines(spheres.step, intervals, r)
        scale = (r ** (momentum + 1) * np.sqrt(dr))[:, None]
        kinetic = -scale * (curve / 2 + (momentum + 1) * slope / r[:, None])
        q = shells.nodes
        self.places = slice(momentum**2, (momentum + 1) ** 2)
        self.transforms = spherical_jn(momentum, np.outer(q, r)) * r * np.sqrt(dr) @ (scale * value)
        self._weighted = self.transforms.T * weight(q)
        measure = 2 / np.pi * q**2 * shells.weights
        within = [self.transforms.T * measure * (q**2 / 2) ** n @ self.transforms for n in (1, 2)]
        self.beyond = np.array([(scale * value).T @ kinetic, kinetic.T @ kinetic]) - within
        self.normal = self._weighted * measure @ self.transforms + 4 * _PENALTY * self.beyond[1]

    def change(self, parts: Sums, knots: np.ndarray) -> np.ndarray:
        """That of the `knots` (free, sums, m), for a rest with these `parts` (nodes, sums, m)."""
        free = slice(len(knots))
        force = 4 * np.pi * np.tensordot(self._weighted[free], parts, 1)
        force -= 4 * _PENALTY * np.tensordot(self.beyond[1, free, free], knots, 1)
        solved = np.linalg.solve(self.normal[free, free], force.reshape(len(knots), -1))
        return solved.reshape(knots.shape)


def _even_splines(step: float, intervals: int, r: Floats) -> list[Floats]:
    """(points, free knots), and two derivatives. The B-spline at -1 is part of that at 1."""
    from scipy.interpolate import BSpline

    knots = np.eye(intervals + PADDING, intervals - 1, -1)
    knots[0, 1] = 1.0
    splines = BSpline(step * np.arange(-PADDING, intervals + PADDING + 1), knots, 3)
    return [splines(r, derivative) for derivative in range(3)]


def _quadratic(matrices: Floats, knots: np.ndarray) -> Floats:
    """sum of a* M a over the columns a of `knots`, for each matrix M."""
    columns = knots.reshape(len(knots), -1)
    return np.asarray(np.tensordot(matrices, (columns @ columns.conj().T).real, 2))
