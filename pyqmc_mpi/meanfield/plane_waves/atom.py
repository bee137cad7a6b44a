"""The free pseudo-atom, spherical and in the LDA. It tells the cutoff, and gives the SCF a start.

Its basis is the j_l(q r) that vanish on a large sphere. Those up to some q span what plane waves up
to q do, so dropping the rest shows how much energy a cutoff misses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh
from scipy.special import spherical_jn

from pyqmc_mpi.meanfield.plane_waves import functional
from pyqmc_mpi.meanfield.plane_waves.mixing import Mixer
from pyqmc_mpi.meanfield.plane_waves.problem import LDA
from pyqmc_mpi.system import Atom, Floats
from pyqmc_mpi.system.configuration import ground_configuration

_RADIUS = 12.0  # bohr
_POINTS_PER_FUNCTION = 3
# The basis ends at so many times the root of the tightest exponent, within these limits in 1/bohr.
_REACH = 10.0
_WAVE_NUMBERS = 20.0, 70.0
_MOST_ITERATIONS = 60
_CONVERGED = 1e-3  # electrons that a cycle moves
_TRANSFORM_STEP = 0.05  # 1/bohr


@dataclass(frozen=True, eq=False)
class _Channel:
    """One l: the `waves` q, their `functions` (points, waves), and the `occupations` of its shells.

    The functions are orthonormal vectors, with the root of the volume of each point.
    """

    momentum: int
    waves: Floats
    functions: Floats
    occupations: Floats
    own_potential: Floats

    def hamiltonian(self, potential: Floats) -> Floats:
        acted = (potential + self.own_potential)[:, None] * self.functions
        return np.asarray(np.diag(self.waves**2 / 2) + self.functions.T @ acted)

    def orbitals(self, potential: Floats) -> Floats:
        """(points, shells): the occupied ones."""
        lowest = 0, len(self.occupations) - 1
        vectors = eigh(self.hamiltonian(potential), subset_by_index=lowest)[1]
        return np.asarray(self.functions @ vectors)


class PseudoAtom:
    def __init__(self, atom: Atom) -> None:
        assert atom.ecp is not None
        self.atom = atom
        self.ecp = atom.ecp
        tightest = self.ecp.terms[self.ecp.terms[:, 3] != 0, 2].max(initial=0.0)
        self.largest_wave = float(np.clip(_REACH * np.sqrt(tightest), *_WAVE_NUMBERS))
        size = round(self.largest_wave * _RADIUS / np.pi)
        step = _RADIUS / (_POINTS_PER_FUNCTION * size)
        self.radii = np.arange(step / 2, _RADIUS, step)
        self.volumes = self.radii**2 * step  # over 4 pi
        shells = valence_shells(atom)
        self.channels = [self._channel(momentum, size, shells[momentum]) for momentum in shells]
        self.potential = self._converged_potential()

    def _channel(self, momentum: int, size: int, occupations: list[int]) -> _Channel:
        waves = _bessel_zeros(momentum, size) / _RADIUS
        functions = np.sqrt(self.volumes)[:, None] * spherical_jn(
            momentum, np.outer(self.radii, waves)
        )
        functions /= np.linalg.norm(functions, axis=0)
        own = self.ecp.channel(-1, self.radii) + self.ecp.channel(momentum, self.radii)
        own -= self.atom.charge / self.radii
        return _Channel(momentum, waves, functions, np.array(occupations, dtype=float), own)

    def _converged_potential(self) -> Floats:
        """The Hartree and the exchange-correlation part."""
        charges = self.volumes * np.exp(-2 * self.radii)
        charges *= self.atom.charge / charges.sum()
        mixer = Mixer()
        for _ in range(_MOST_ITERATIONS):
            potential = self._screening(charges)
            change = self._charges(potential) - charges
            if abs(change).sum() < _CONVERGED:
                break
            charges = mixer.next(charges, change, 1.0, 0.4)
        return potential

    def _charges(self, potential: Floats) -> Floats:
        """The electrons in the shell of each point."""
        parts = [
            channel.orbitals(potential) ** 2 @ channel.occupations for channel in self.channels
        ]
        return np.asarray(np.sum(parts, axis=0))

    def _screening(self, charges: Floats) -> Floats:
        outer = np.cumsum((charges / self.radii)[::-1])[::-1]
        hartree = (np.cumsum(charges) - charges) / self.radii + outer
        density = charges / (4 * np.pi * self.volumes)
        return np.asarray(hartree + functional.evaluate(LDA, density[None]).by_density[0])

    @cached_property
    def _hamiltonians(self) -> list[Floats]:
        return [channel.hamiltonian(self.potential) for channel in self.channels]

    def errors_at(self, cutoff: float) -> tuple[float, float]:
        """What a `cutoff` adds to its energy, to first order, and to the variance of that.

        The variance is the squared norm of the part of H psi that lies beyond the cutoff.
        """
        levels, variance = self._cut(cutoff)
        return levels - self._whole_level_sum, variance

    @cached_property
    def _whole_level_sum(self) -> float:
        return self._cut(np.inf)[0]

    def _cut(self, cutoff: float) -> tuple[float, float]:
        """The sum of the occupied levels, and the variance."""
        total = 0.0
        variance = 0.0
        for channel, matrix in zip(self.channels, self._hamiltonians, strict=True):
            size = np.count_nonzero(channel.waves**2 / 2 <= cutoff)
            shells = len(channel.occupations)
            levels, vectors = eigh(matrix[:size, :size], subset_by_index=(0, shells - 1))
            total += levels @ channel.occupations
            variance += np.square(matrix[size:, :size] @ vectors).sum(axis=0) @ channel.occupations
        return total, variance

    @cached_property
    def density(self) -> CubicSpline:
        """Its Fourier transform, which is the number of electrons at q = 0."""
        return self._transform(0, self._charges(self.potential))

    @cached_property
    def orbitals(self) -> dict[int, CubicSpline]:
        """By l: int r^2 R(r) j_l(q r) dr for each occupied shell, as (q, shells)."""
        roots = np.sqrt(self.volumes)[:, None]
        return {
            channel.momentum: self._transform(
                channel.momentum, roots * channel.orbitals(self.potential)
            )
            for channel in self.channels
        }

    def _transform(self, momentum: int, weighted: Floats) -> CubicSpline:
        """Beyond the atom's own basis it is zero."""
        q = np.arange(0, self.largest_wave, _TRANSFORM_STEP)
        values = spherical_jn(momentum, np.outer(q, self.radii)) @ weighted
        spline = CubicSpline(q, values)
        spline.extend(np.zeros_like(spline.c[:, :1]), q[-1:] + 1)
        return spline


def valence_shells(atom: Atom) -> dict[int, list[int]]:
    """By l: the electrons in each shell outside the pseudopotential's core, innermost first."""
    shells: dict[int, list[int]] = {}
    core = atom.core_electrons
    for (_, momentum), count in sorted(ground_configuration(atom.atomic_number, 0).items()):
        if count > core:
            shells.setdefault(momentum, []).append(count - core)
        core = max(core - count, 0)
    return dict(sorted(shells.items()))


def _bessel_zeros(momentum: int, count: int) -> Floats:
    """Of j_l, by Newton's method from their asymptotic form."""
    x = np.pi * (np.arange(1, count + 1) + momentum / 2)
    x -= momentum * (momentum + 1) / (2 * x)
    for _ in range(4):
        x -= spherical_jn(momentum, x) / spherical_jn(momentum, x, derivative=True)
    return np.asarray(x)
