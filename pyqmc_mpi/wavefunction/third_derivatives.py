"""Functions of a distance with three derivatives, which the gradient of a Laplacian needs.

The derivatives are taken with D = (1/r) d/dr, so that grad f = (D f) d at the vector d. D obeys the
product and chain rules, as any derivative does.
"""

from typing import NamedTuple

from pyqmc_mpi.simd import (
    FloatList,
    Jet,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    broadcast,
    dot,
    kernel,
    maximum,
    splat,
    sqrt,
    where,
)
from pyqmc_mpi.wavefunction.distances import (
    INVERSE,
    SCALED,
    DistanceTable,
    displacement,
    displacement_of_walker,
    scaled_distance,
)


class Radial(NamedTuple):
    """f, D f, D^2 f and D^3 f."""

    value: Lanes
    first: Lanes
    second: Lanes
    third: Lanes


class Separation(NamedTuple):
    """The vector d between two particles, with r^2, 1/r and t = 1 / (1 + kappa r)."""

    vector: Vector
    square: Lanes
    inverse: Lanes
    scaled: Lanes


@kernel
def at_points(distances: DistanceTable, walker: int, k: int, points: Vector) -> Separation:
    """From particle k of one walker to `points`, after `fill_displacements` for them."""
    d = displacement_of_walker(distances, walker, k, points)
    scaled, inverse = scaled_distance(d, distances.scales[k])
    return Separation(d, dot(d, d), inverse, scaled)


@kernel
def tabulated(distances: DistanceTable, positions: VectorList, e: int, k: int) -> Separation:
    """From particle k of `distances` to electron e."""
    d = displacement(distances, e, k, positions[e])
    return Separation(d, dot(d, d), distances.table[e, k, INVERSE], distances.table[e, k, SCALED])


@kernel
def of_walker(x: Separation, walker: int) -> Separation:
    """One walker's, in every lane."""
    return Separation(
        broadcast(x.vector, walker),
        broadcast(x.square, walker),
        broadcast(x.inverse, walker),
        broadcast(x.scaled, walker),
    )


@kernel
def constant(value: float) -> Radial:
    return Radial(splat(value), splat(0.0), splat(0.0), splat(0.0))


@kernel
def distance(square: Lanes) -> Radial:
    """r itself, given r^2."""
    r = sqrt(square)
    inverse = 1.0 / r
    second = -inverse * inverse * inverse
    return Radial(r, inverse, second, -3.0 * second * inverse * inverse)


@kernel
def product(f: Radial, g: Radial) -> Radial:
    return Radial(
        f.value * g.value,
        f.first * g.value + f.value * g.first,
        f.second * g.value + 2.0 * f.first * g.first + f.value * g.second,
        f.third * g.value + 3.0 * (f.second * g.first + f.first * g.second) + f.value * g.third,
    )


@kernel
def composition(f: Radial, x: Radial) -> Radial:
    """f(x(r)), where `f` holds the derivatives with respect to x."""
    mixed = f.third * x.first * x.first + 3.0 * f.second * x.second
    return Radial(
        f.value,
        f.first * x.first,
        f.second * x.first * x.first + f.first * x.second,
        mixed * x.first + f.first * x.third,
    )


@kernel
def polynomial(coefficients: FloatList | LaneList, first: int, terms: int, x: Radial) -> Radial:
    """sum_k coefficients[first + k] x(r)^k, by Horner's rule."""
    value = splat(0.0)
    slope = splat(0.0)
    half_second = splat(0.0)
    sixth_of_third = splat(0.0)
    for k in range(first + terms - 1, first - 1, -1):
        sixth_of_third = sixth_of_third * x.value + half_second
        half_second = half_second * x.value + slope
        slope = slope * x.value + value
        value = value * x.value + coefficients[k]
    return composition(Radial(value, slope, 2.0 * half_second, 6.0 * sixth_of_third), x)


@kernel
def scaled_variable(x: Separation, scale: float) -> Radial:
    """t = 1 / (1 + kappa r)."""
    a = scale * x.scaled * x.inverse
    b = x.inverse * x.inverse
    first = -a * x.scaled
    second = -first * (2.0 * a + b)
    third = 2.0 * first * (a * a + a * b + b * b) - second * (2.0 * a + b)
    return Radial(x.scaled, first, second, third)


@kernel
def cuspless_function(x: Separation, p: int, scale: float) -> Radial:
    """t^p (1 + p - p t), or 1 for p = 0: the functions of the three-body terms."""
    t = x.scaled
    power = splat(1.0)
    for _ in range(p):
        power *= t
    a = scale * t * x.inverse
    first = -p * (p + 1) * scale * scale * (t * t * power)
    second = -(p + 2) * a * first
    third = -((p + 3) * a + x.inverse * x.inverse) * second
    return Radial(power * (1 + p - p * t), first, second, third)


@kernel
def cutoff_function(square: Lanes, inverse_square_cutoff: float) -> Radial:
    """(1 - r^2 / L^2)^3 within L, and 0 beyond."""
    x = maximum(1.0 - inverse_square_cutoff * square, 0.0)
    rate = -2.0 * inverse_square_cutoff
    third = where(x > 0.0, 6.0 * rate * rate * rate, 0.0)
    return Radial(x * x * x, 3.0 * rate * x * x, 6.0 * rate * rate * x, third)


@kernel
def cut_off(f: Radial, x: Separation, inverse_square_cutoff: float) -> Radial:
    """f times the cutoff function, if there is a cutoff."""
    if inverse_square_cutoff == 0.0:
        return f
    return product(f, cutoff_function(x.square, inverse_square_cutoff))


@kernel
def generator(f: Radial, x: Separation, drift: Vector, moving_particles: float) -> Lanes:
    """L f = moving_particles lap f / 2 + drift . grad f."""
    laplacian = 3.0 * f.first + x.square * f.second
    return 0.5 * moving_particles * laplacian + f.first * dot(drift, x.vector)


@kernel
def gradient_of(f: Radial, d: Vector, weights: Jet) -> Vector:
    """The gradient at d of a f + b . grad f + c lap f, where `weights` holds a, b and c."""
    of_laplacian = 5.0 * f.second + dot(d, d) * f.third
    along = weights.value * f.first + f.second * dot(weights.gradient, d)
    return (along + weights.laplacian * of_laplacian) * d + f.first * weights.gradient
