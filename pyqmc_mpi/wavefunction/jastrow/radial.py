"""Functions of a distance: polynomials in t = 1 / (1 + kappa r), and the cutoff that ends them."""

import math

import numpy as np

from pyqmc_mpi.simd import FloatList, LaneList, Lanes, Vector, dot, kernel, maximum, splat
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.distances import INVERSE, SCALED
from pyqmc_mpi.wavefunction.orbitals import horner

Radial = tuple[Lanes, Lanes, Lanes]  # f, f'/r and the Laplacian of f(r)
VALUE, SLOPE, LAPLACIAN = range(3)  # their places


def cuspless_basis(degree: int, terms: int) -> Floats:
    """(terms, degree - 1): the coefficients of t^k in a basis of functions with no slope at r = 0.

    They are the Bernstein polynomials of `degree`, with the innermost two joined and the outermost
    left out. Each is a bump of height near 1, so a small step in a parameter is a small change.
    """
    bernstein = np.zeros((terms, degree + 1))
    for k in range(degree + 1):  # C(n, k) t^k (1 - t)^(n - k)
        for extra in range(degree - k + 1):
            weight = math.comb(degree, k) * math.comb(degree - k, extra)
            bernstein[k + extra, k] = (-1) ** extra * weight
    bernstein[:, degree - 1] += bernstein[:, degree]
    return bernstein[:, 1:degree]


@kernel
def radial_polynomial(
    coefficients: FloatList, terms: int, distance: LaneList, scale: float
) -> Radial:
    """u, u'/r and the Laplacian of u(r) = sum_k coefficients[k] t^k."""
    value, first, half_second = horner(coefficients, terms, distance[SCALED])
    return from_derivatives_in_t(value, first, half_second, distance, scale)


@kernel
def from_derivatives_in_t(
    value: Lanes, first: Lanes, half_second: Lanes, distance: LaneList, scale: Lanes | float
) -> Radial:
    """The same from u, du/dt and half the second derivative."""
    t = distance[SCALED]
    inverse = distance[INVERSE]
    rate = -scale * (t * t)  # dt/dr
    slope = rate * inverse * first
    # u'' + 2 u'/r, in which 1/r - kappa t = t/r
    return value, slope, 2.0 * (rate * rate * half_second + t * slope)


@kernel
def add_powers(out: LaneList, first: int, terms: int, t: Lanes, weight: Lanes) -> None:
    """out[first + k] += weight t^k, for 0 < k < terms."""
    for k in range(1, terms):
        weight *= t
        out[first + k] += weight


@kernel
def add_power_energies(
    out: LaneList,
    first: int,
    terms: int,
    distance: LaneList,
    d: Vector,
    drift: Vector,
    scale: float,
    inverse_square_cutoff: float,
    moving_particles: float,
) -> None:
    """out[first + k] -= (moving_particles lap / 2 + drift.grad) g t^k, for 0 < k < terms."""
    t = distance[SCALED]
    along = dot(drift, d)
    power = splat(1.0)
    for k in range(1, terms):
        power *= t
        derivative = -k * scale * (t * power)
        slope = derivative * distance[INVERSE]
        laplacian = 2.0 * slope - (k + 1) * scale * t * derivative
        _, slope, laplacian = cut_off((power, slope, laplacian), d, inverse_square_cutoff)
        out[first + k] -= along * slope + 0.5 * moving_particles * laplacian


@kernel
def radial_function(t: Lanes, p: int, scale: float) -> Radial:
    """f = t^p (1 + p - p t), which has no slope at r = 0."""
    power = t
    for _ in range(p - 1):
        power *= t
    slope = -p * (p + 1) * scale * scale * (t * t * power)
    return power * (1 + p - p * t), slope, slope * ((p + 2) * t + (1 - p))


def bernstein_in_radial_functions(count: int) -> Floats:
    """(count, count): the functions of `cuspless_basis` in terms of `radial_function`'s."""
    p = np.arange(1, count + 1)
    powers = np.zeros((count + 2, count))
    powers[p, p - 1] = p + 1
    powers[p + 1, p - 1] = -p
    bernstein = cuspless_basis(count + 1, count + 2)
    return np.linalg.solve(powers[1:-1], bernstein[1:-1]).astype(float)


def symmetric_products(count: int) -> Floats:
    """(count, count, pairs l <= m): f_l f_m + f_m f_l of those, in the same terms."""
    a = bernstein_in_radial_functions(count)
    first, second = np.triu_indices(count)
    products = a[:, None, first] * a[None, :, second]
    return np.asarray(products + products.transpose(1, 0, 2))


@kernel
def cutoff_function(square: Lanes, inverse_square_cutoff: float) -> Radial:
    """g = (1 - r^2 / L^2)^3 within L, and 0 beyond, given r^2 and 1 / L^2.

    It has no slope at r = 0, so it keeps a cusp, and it ends with two continuous derivatives.
    """
    x = maximum(1.0 - inverse_square_cutoff * square, 0.0)
    steepness = -6.0 * inverse_square_cutoff * x
    return x * x * x, steepness * x, steepness * (7.0 * x - 4.0)


@kernel
def times(f: Radial, g: Radial, square: Lanes) -> Radial:
    """The product of two functions of r, given r^2."""
    laplacian = f[2] * g[0] + f[0] * g[2] + 2.0 * square * g[1] * f[1]
    return f[0] * g[0], f[1] * g[0] + f[0] * g[1], laplacian


@kernel
def cut_off(f: Radial, d: Vector, inverse_square_cutoff: float) -> Radial:
    """f(|d|) times the cutoff function, if there is a cutoff."""
    if inverse_square_cutoff == 0.0:
        return f
    square = dot(d, d)
    return times(f, cutoff_function(square, inverse_square_cutoff), square)


@kernel
def cutoff_factor(d: Vector, inverse_square_cutoff: float) -> Lanes:
    """g(|d|), or 1 if there is no cutoff."""
    if inverse_square_cutoff == 0.0:
        return splat(1.0)
    return cutoff_function(dot(d, d), inverse_square_cutoff)[0]
