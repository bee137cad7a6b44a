"""Gaussian and Slater basis functions on lanes."""

from typing import Annotated

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    FloatTable,
    IntList,
    IntTable,
    Jet,
    JetList,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    VectorList,
    any_lane,
    dot,
    exp2_in_range,
    jet,
    kernel,
    method,
    splat,
    sqrt,
    where,
)
from pyqmc_mpi.wavefunction.harmonics import Harmonics, fill_harmonics

_SCREEN = -55.0  # 2^-55 = 3e-17: a primitive below that is exactly zero
_QUADRATURE_SCREEN = -30.0  # 1e-9, in `combination`, whose quadratures neglect 1e-6 already
_COMPACT = 4  # centres, up to which some lane is too often near for skipping to pay
# Columns of the tables of centres and shells. Row k + 1 holds the ends of row k's ranges.
_PRIMITIVES, HIGHEST = range(2)
FIRST_TERM, FIRST_FUNCTION, CENTRE, MOMENTUM, POWER = range(5)
CUSP_RADIUS_SQUARED, DIMENSION = range(2)  # columns of `shell_numbers`
SQUARE, _ARGUMENT, _INVERSE = range(3)  # columns of `radii`


class Basis(Bundle):
    """Functions R(r) Y(r), with R = r^p sum_k c_k exp(-a_k u) and Y a solid harmonic.

    u is r^2 for Gaussians and r for Slater functions. The shells of a centre share its
    exponentials, and one that is negligible in every lane is not computed.

    The first `paired_shells` shells come in symmetry-equivalent pairs. Their places in `functions`
    hold the sums and then the differences of their functions: see sparsity.py.
    """

    slater_type: bool
    paired_shells: int
    positions: VectorList
    centres: Annotated[IntTable, 2]
    shells: Annotated[IntTable, 5]
    # The r^2 within which a cusp takes over; 2 l + 2, and one more for Gaussians
    shell_numbers: Annotated[FloatTable, 2]
    decays: FloatList  # -a / ln 2
    term_primitive: IntList
    term_weights: Annotated[FloatTable, 3]  # c (-a du/dr)^k for k = 0, 1, 2, at r = 1
    # The same terms by primitive: the shells that use each, and its coefficients in them
    first_use: IntList
    use_shell: IntList
    use_coefficient: FloatList
    function_harmonic: IntList
    # The rest is of the point being evaluated. Each is filled for all centres before the next is
    # begun, so that no step waits for the one before.
    offsets: VectorList
    radii: Annotated[LaneTable, 3]  # per centre: r^2, u, and for Slater functions 1/r
    harmonics: Harmonics
    primitives: LaneList
    functions: JetList
    angular_sums: LaneList  # per shell

    @method
    def evaluate(self, point: Vector) -> None:
        """Fill `functions` with every function's value, gradient and Laplacian at `point`."""
        fill_centres(self, point, True)
        fill_primitives(self)
        for shell in range(0, self.paired_shells, 2):
            first = _radial_jet(self, shell)
            second = _radial_jet(self, shell + 1)
            size = len(functions_of(self, shell))
            for k in functions_of(self, shell):
                f = first
                g = second
                if self.shells[shell, MOMENTUM]:
                    f = times_harmonic(self, k, f)
                    g = times_harmonic(self, k + size, g)
                self.functions[k] = f + g
                self.functions[k + size] = f - g
        for shell in range(self.paired_shells, len(self.shells) - 1):
            radial = _radial_jet(self, shell)
            for k in functions_of(self, shell):
                spherical = self.shells[shell, MOMENTUM] == 0
                self.functions[k] = radial if spherical else times_harmonic(self, k, radial)

    @method
    def combination(self, point: Vector, weights: FloatList) -> Lanes:
        """sum_k weights[k] chi_k(point), over the functions themselves, with no derivatives."""
        fill_centres(self, point, False)
        for shell in range(len(self.angular_sums)):
            self.angular_sums[shell] = _angular_sum(self, shell, weights)
        total = splat(0.0)
        for centre in range(len(self.positions)):
            total += _sum_over_primitives(self, centre)
        return total


@kernel
def functions_of(basis: Basis, shell: int) -> range:
    return range(basis.shells[shell, FIRST_FUNCTION], basis.shells[shell + 1, FIRST_FUNCTION])


@kernel
def fill_centres(basis: Basis, point: Vector, gradients: bool) -> None:
    """Fill every centre's distance and harmonics."""
    for centre in range(len(basis.positions)):
        basis.offsets[centre] = d = point - basis.positions[centre]
        radii = basis.radii[centre]
        radii[SQUARE] = radii[_ARGUMENT] = square = dot(d, d) + 1e-60
        if basis.slater_type:
            radii[_ARGUMENT] = sqrt(square)
            radii[_INVERSE] = 1.0 / radii[_ARGUMENT]
        fill_harmonics(basis.harmonics, centre, d, basis.centres[centre, HIGHEST], gradients)


@kernel
def _primitives_of(basis: Basis, centre: int) -> range:
    """From diffuse to tight."""
    return range(basis.centres[centre, _PRIMITIVES], basis.centres[centre + 1, _PRIMITIVES])


@kernel
def fill_primitives(basis: Basis) -> None:
    for centre in range(len(basis.positions)):
        u = basis.radii[centre, _ARGUMENT]
        for k in _primitives_of(basis, centre):
            x = basis.decays[k] * u
            if len(basis.positions) <= _COMPACT or any_lane(x > _SCREEN):
                basis.primitives[k] = where(x > _SCREEN, exp2_in_range(x), 0.0)
            else:
                basis.primitives[k] = 0.0


@kernel
def _angular_sum(basis: Basis, shell: int, weights: FloatList) -> Lanes:
    """r^p sum_m weights[m] Y_m over a shell; 0 where a cusp correction replaces it."""
    total = splat(0.0)
    for k in functions_of(basis, shell):
        total += weights[k] * basis.harmonics.value[basis.function_harmonic[k]]
    square = basis.radii[basis.shells[shell, CENTRE], SQUARE]
    for _ in range(basis.shells[shell, POWER]):
        total *= sqrt(square)
    return where(square >= basis.shell_numbers[shell, CUSP_RADIUS_SQUARED], total, 0.0)


@kernel
def _sum_over_primitives(basis: Basis, centre: int) -> Lanes:
    """A centre's part of `combination`. Far from it, only the first few primitives count."""
    u = basis.radii[centre, _ARGUMENT]
    total = splat(0.0)
    for k in _primitives_of(basis, centre):
        x = basis.decays[k] * u
        if not any_lane(x > _QUADRATURE_SCREEN):
            break
        factor = splat(0.0)
        for use in range(basis.first_use[k], basis.first_use[k + 1]):
            factor += basis.use_coefficient[use] * basis.angular_sums[basis.use_shell[use]]
        total += factor * where(x > _QUADRATURE_SCREEN, exp2_in_range(x), 0.0)
    return total


@kernel
def times_harmonic(basis: Basis, k: int, radial: Jet) -> Jet:
    which = basis.function_harmonic[k]
    y = basis.harmonics.value[which]
    gradient = basis.harmonics.gradient[which]
    return jet(
        radial.value * y, radial.gradient * y + radial.value * gradient, radial.laplacian * y
    )


@kernel
def _radial_jet(basis: Basis, shell: int) -> Jet:
    """R, its gradient, and R'' + 2 (l + 1) R'/r, the Laplacian of R Y over Y."""
    value = splat(0.0)
    first = splat(0.0)
    second = splat(0.0)
    for term in range(basis.shells[shell, FIRST_TERM], basis.shells[shell + 1, FIRST_TERM]):
        primitive = basis.primitives[basis.term_primitive[term]]
        value += basis.term_weights[term, 0] * primitive
        first += basis.term_weights[term, 1] * primitive
        second += basis.term_weights[term, 2] * primitive
    centre = basis.shells[shell, CENTRE]
    numbers = basis.shell_numbers[shell]
    square = basis.radii[centre, SQUARE]
    if basis.slater_type:
        slope = first * basis.radii[centre, _INVERSE]
    else:
        slope = first
        second = square * second
    laplacian = second + numbers[DIMENSION] * slope
    if basis.shells[shell, POWER] > 0:
        value, slope, laplacian = _times_power(basis, shell, value, slope, laplacian)
    radial = jet(value, slope * basis.offsets[centre], laplacian)
    if numbers[CUSP_RADIUS_SQUARED] > 0.0:
        return where(square >= numbers[CUSP_RADIUS_SQUARED], radial, 0.0)
    return radial


@kernel
def _times_power(
    basis: Basis, shell: int, value: Lanes, slope: Lanes, laplacian: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """R, R'/r and R'' + 2 (l + 1) R'/r for r^p f, from those for f."""
    power = basis.shells[shell, POWER]
    radii = basis.radii[basis.shells[shell, CENTRE]]
    factor = r = radii[_ARGUMENT] if basis.slater_type else sqrt(radii[SQUARE])
    for _ in range(power - 1):
        factor *= r
    steep = power * value / radii[SQUARE]
    laplacian += 2 * power * slope + (power + 2 * basis.shells[shell, MOMENTUM] + 1) * steep
    return factor * value, factor * (slope + steep), factor * laplacian
