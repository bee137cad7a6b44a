"""The gradients of sums over orbitals, atom by atom.

A basis function depends on r_e - R alone, so its gradient moves the electron and its atom in
opposite ways. The weights of the orbitals are first turned into weights of the functions, and a
shell R(r) sum_m w_m Y_m is then differentiated as one product. The powers of r in a cusp correction
count as further functions, after those of the basis.
"""

from typing import NamedTuple

import numpy as np

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    IntList,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    any_lane,
    by_lane,
    dot,
    in_every_lane,
    jet,
    kernel,
    method,
    splat,
    sum_lanes,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.basis import (
    CENTRE,
    CUSP_RADIUS_SQUARED,
    FIRST_TERM,
    HIGHEST,
    MOMENTUM,
    POWER,
    SQUARE,
    Basis,
    fill_centres,
    fill_primitives,
    functions_of,
)
from pyqmc_mpi.wavefunction.basis_layout import unpaired
from pyqmc_mpi.wavefunction.determinants.coefficients import Coefficients, build_coefficients
from pyqmc_mpi.wavefunction.gradients import Gradients, add_pair, particles_of_atoms
from pyqmc_mpi.wavefunction.harmonics import Harmonics, fill_harmonics_along, zero_harmonics
from pyqmc_mpi.wavefunction.orbitals import CUSP_TERMS, OrbitalSet, compress
from pyqmc_mpi.wavefunction.third_derivatives import (
    Radial,
    composition,
    distance,
    gradient_of,
    polynomial,
    product,
)

_NEGLIGIBLE = 1e-12  # a shell's radial part at all the points of a quadrature


class _Angular(NamedTuple):
    """sum_m w_m Y_m over a shell, and its gradient."""

    value: Lanes
    gradient: Vector


class OrbitalGradients(Bundle):
    """For one electron at a time. Its row of gamma is d ln D / d Phi."""

    out: Gradients
    basis: Basis
    third_weights: FloatList  # the column that follows the basis's `term_weights`
    along: Harmonics  # their derivatives along grad J
    particles: IntList  # per centre of the basis
    cusp_particles: IntList
    cusp_centres: VectorList
    cusp_squares: FloatList
    coefficients: Coefficients
    # Per function:
    weights: LaneList  # from gamma
    changes: LaneList  # from the change of gamma
    projections: LaneList  # the non-local potential's action on it

    @method
    def begin_quadratures(self, gamma: LaneList) -> None:
        self.coefficients.to_functions(gamma, self.weights)
        for k in range(len(self.projections)):
            self.projections[k] = 0.0

    @method
    def add_at_points(self, walker: int, points: Vector, factors: Lanes) -> Vector:
        """The gradient of `factors` times D(points) / D at fixed gamma, with respect to `points`.

        Adds that with respect to the atoms to `out.by_point`, and the functions to `projections`.
        """
        basis = self.basis
        fill_centres(basis, points, True)
        fill_primitives(basis)
        total = zero_of(self.out.energy)
        for shell in range(len(basis.shells) - 1):
            radial = _radial(self, shell)
            if any_lane(abs(radial.value) > _NEGLIGIBLE):
                gradient = factors * _shell_at_points(self, shell, radial, walker, factors)
                self.out.by_point[walker, self.particles[basis.shells[shell, CENTRE]]] -= gradient
                total += gradient
        for cusp in range(len(self.cusp_centres)):
            total += _cusp_at_points(self, cusp, walker, points, factors)
        return total

    @method
    def add(self, e: int, point: Vector, pull: Vector, gamma: LaneList, change: LaneList) -> None:
        """Add the gradients of sum_j (change_j + gamma_j B) phi_j, and of sum_j gamma_j phi_j.

        B = -lap / 2 - `pull` . grad, where `pull` is grad J.
        """
        basis = self.basis
        self.coefficients.to_functions(gamma, self.weights)
        self.coefficients.to_functions(change, self.changes)
        fill_centres(basis, point, True)
        fill_primitives(basis)
        for centre in range(len(basis.positions)):
            highest = basis.centres[centre, HIGHEST]
            fill_harmonics_along(self.along, centre, basis.offsets[centre], pull, highest)
        for shell in range(len(basis.shells) - 1):
            radial = _radial(self, shell)
            if any_lane(abs(radial.value) + abs(radial.first) > 0.0):
                _add_shell(self, e, shell, radial, pull)
        for cusp in range(len(self.cusp_centres)):
            _add_cusp(self, e, cusp, point, pull)


@kernel
def _radial(orbitals: OrbitalGradients, shell: int) -> Radial:
    basis = orbitals.basis
    value = splat(0.0)
    first = splat(0.0)
    second = splat(0.0)
    third = splat(0.0)
    for term in range(basis.shells[shell, FIRST_TERM], basis.shells[shell + 1, FIRST_TERM]):
        primitive = basis.primitives[basis.term_primitive[term]]
        value += basis.term_weights[term, 0] * primitive
        first += basis.term_weights[term, 1] * primitive
        second += basis.term_weights[term, 2] * primitive
        third += orbitals.third_weights[term] * primitive
    radial = Radial(value, first, second, third)
    square = basis.radii[basis.shells[shell, CENTRE], SQUARE]
    if basis.slater_type:  # the weights then give derivatives with respect to r
        radial = composition(radial, distance(square))
    for _ in range(basis.shells[shell, POWER]):
        radial = product(radial, distance(square))
    if basis.shell_numbers[shell, CUSP_RADIUS_SQUARED] > 0.0:
        f = where(square >= basis.shell_numbers[shell, CUSP_RADIUS_SQUARED], 1.0, 0.0)
        radial = Radial(f * radial.value, f * radial.first, f * radial.second, f * radial.third)
    return radial


@kernel
def _angular(basis: Basis, harmonics: Harmonics, shell: int, weights: LaneList) -> _Angular:
    value = splat(0.0)
    gradient = zero_of(basis.offsets)
    for k in functions_of(basis, shell):
        value += weights[k] * harmonics.value[basis.function_harmonic[k]]
        gradient += weights[k] * harmonics.gradient[basis.function_harmonic[k]]
    return _Angular(value, gradient)


@kernel
def _add_shell(orbitals: OrbitalGradients, e: int, shell: int, f: Radial, pull: Vector) -> None:
    """lap (f Y) = Y [(2l + 3) D f + r^2 D^2 f], since Y is harmonic and of degree l."""
    basis = orbitals.basis
    centre = basis.shells[shell, CENTRE]
    d = basis.offsets[centre]
    square = basis.radii[centre, SQUARE]
    y = _angular(basis, basis.harmonics, shell, orbitals.weights)
    pulled = _angular(basis, orbitals.along, shell, orbitals.weights)
    change = _angular(basis, basis.harmonics, shell, orbitals.changes)
    half_dimension = basis.shells[shell, MOMENTUM] + 1.5 + dot(pull, d)
    action = half_dimension * f.first + 0.5 * square * f.second  # -B (f Y) = action Y + f pulled
    slope = (half_dimension + 1.0) * f.second + 0.5 * square * f.third
    gradient = (f.first * (change.value - pulled.value) - slope * y.value) * d
    gradient += f.value * (change.gradient - pulled.gradient)
    gradient -= action * y.gradient + f.first * y.value * pull
    particle = orbitals.particles[centre]
    add_pair(orbitals.out.energy, e, particle, gradient)
    orbitals.out.logarithm[particle] -= f.first * y.value * d + f.value * y.gradient


@kernel
def _shell_at_points(
    orbitals: OrbitalGradients, shell: int, f: Radial, walker: int, factors: Lanes
) -> Vector:
    """The gradient of the shell's part of D(points) / D. Adds to `projections`."""
    basis = orbitals.basis
    weighted = factors * f.value
    value = splat(0.0)
    gradient = zero_of(basis.offsets)
    for k in functions_of(basis, shell):
        harmonic = basis.harmonics.value[basis.function_harmonic[k]]
        weight = by_lane(orbitals.weights)[k, walker]
        value += weight * harmonic
        gradient += weight * basis.harmonics.gradient[basis.function_harmonic[k]]
        by_lane(orbitals.projections)[k, walker] += sum_lanes(weighted * harmonic)
    return f.first * value * basis.offsets[basis.shells[shell, CENTRE]] + f.value * gradient


@kernel
def _add_cusp(orbitals: OrbitalGradients, e: int, cusp: int, point: Vector, pull: Vector) -> None:
    d = point - orbitals.cusp_centres[cusp]
    square = dot(d, d) + 1e-60
    inside = square < orbitals.cusp_squares[cusp]
    if any_lane(inside):
        first = len(orbitals.basis.functions) + cusp * CUSP_TERMS
        r = distance(square)
        own = polynomial(orbitals.weights, first, CUSP_TERMS, r)
        change = polynomial(orbitals.changes, first, CUSP_TERMS, r)
        gradient = change.first * d + gradient_of(own, d, jet(0.0, -pull, -0.5))
        particle = orbitals.cusp_particles[cusp]
        add_pair(orbitals.out.energy, e, particle, where(inside, gradient, 0.0))
        orbitals.out.logarithm[particle] -= where(inside, own.first * d, 0.0)


@kernel
def _cusp_at_points(
    orbitals: OrbitalGradients, cusp: int, walker: int, points: Vector, factors: Lanes
) -> Vector:
    """The quadrature about one atom can pass through the cusp of another that has its core."""
    d = points - orbitals.cusp_centres[cusp]
    square = dot(d, d) + 1e-60
    inside = square < orbitals.cusp_squares[cusp]
    if not any_lane(inside):
        return zero_of(orbitals.cusp_centres)
    first = len(orbitals.basis.functions) + cusp * CUSP_TERMS
    r = distance(square).value
    power = where(inside, factors, 0.0)
    slope = splat(0.0)
    for k in range(CUSP_TERMS):
        by_lane(orbitals.projections)[first + k, walker] += sum_lanes(power)
        slope += k * by_lane(orbitals.weights)[first + k, walker] * power
        power *= r
    gradient = slope / square * d
    orbitals.out.by_point[walker, orbitals.cusp_particles[cusp]] -= gradient
    return gradient


def orbital_gradients(
    system: System, orbitals: OrbitalSet, for_one_determinant: bool, out: Gradients
) -> OrbitalGradients:
    """For the same mixtures of `orbitals` that `build_orbitals` evaluates."""
    basis, coefficients, cusps = compress(orbitals, for_one_determinant)
    matrix = np.vstack([unpaired(basis, coefficients), *cusps])
    kernel, size = build_coefficients(matrix)
    particles = particles_of_atoms(system)
    centres = np.asarray(basis.positions)[:, None, :, 0]
    atoms = abs(centres - orbitals.centres).sum(axis=2).argmin(axis=1)
    corrected = orbitals.cusp_radii > 0
    value, first, second = np.asarray(basis.term_weights).T
    return OrbitalGradients(
        out=out,
        basis=basis,
        third_weights=second * first / value,
        along=zero_harmonics(len(atoms)),
        particles=particles[atoms],
        cusp_particles=particles[corrected],
        cusp_centres=in_every_lane(Vector, orbitals.centres[corrected]),
        cusp_squares=orbitals.cusp_radii[corrected] ** 2,
        coefficients=kernel,
        weights=zeros(Lanes, size),
        changes=zeros(Lanes, size),
        projections=zeros(Lanes, size),
    )
