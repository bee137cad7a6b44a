"""Gaussian and Slater basis functions on lanes."""

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.errors import InputError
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
    Vector,
    VectorList,
    any_lane,
    dot,
    exp2_in_range,
    in_every_lane,
    jet,
    kernel,
    maximum,
    method,
    splat,
    sqrt,
    where,
    zeros,
)
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.expansion import Shell
from pyqmc_mpi.wavefunction.harmonics import (
    HIGHEST_MOMENTUM,
    Harmonics,
    fill_harmonics,
    new_harmonics,
    normalisation,
    place,
)

_SCREEN = -55.0  # 2^-55 = 3e-17: a primitive below that is exactly zero
# Columns of the tables of centres and shells. Row k + 1 holds the ends of row k's ranges.
_PRIMITIVES, _SHELLS, _HIGHEST = range(3)
_TERMS, _FUNCTIONS, _MOMENTUM, _POWER = range(4)


class Basis(Bundle):
    """Functions R(r) Y(r), with R = r^p sum_k c_k exp(-a_k u) and Y a solid harmonic.

    u is r^2 for Gaussians and r for Slater functions. The shells of a centre share its
    exponentials, and one that is negligible in every lane is not computed.
    """

    slater_type: bool
    positions: VectorList
    hollow: FloatList  # per centre: within this r^2 its s functions are zero, and a cusp takes over
    centres: IntTable
    shells: IntTable
    decays: FloatList  # -a / ln 2
    term_primitive: IntList
    term_weights: FloatTable  # c, c a, c a^2
    function_harmonic: IntList
    harmonics: Harmonics
    primitives: LaneList
    functions: JetList

    @method
    def evaluate(self, point: Vector) -> None:
        """Fill `functions` with every function's value, gradient and Laplacian at `point`."""
        for centre in range(len(self.positions)):
            d = point - self.positions[centre]
            u = _prepare_centre(self, centre, d, True)
            for shell in range(self.centres[centre, _SHELLS], self.centres[centre + 1, _SHELLS]):
                value, slope, laplacian = _radial(self, centre, shell, u)
                outward = slope * d
                for k in range(self.shells[shell, _FUNCTIONS], self.shells[shell + 1, _FUNCTIONS]):
                    which = self.function_harmonic[k]
                    y, gradient = self.harmonics.value[which], self.harmonics.gradient[which]
                    self.functions[k] = jet(
                        value * y, outward * y + value * gradient, laplacian * y
                    )

    @method
    def combination(self, point: Vector, weights: LaneList) -> Lanes:
        """sum_k weights[k] chi_k(point), with no derivatives."""
        total = splat(0.0)
        for centre in range(len(self.positions)):
            u = _prepare_centre(self, centre, point - self.positions[centre], False)
            for shell in range(self.centres[centre, _SHELLS], self.centres[centre + 1, _SHELLS]):
                angular = splat(0.0)
                for k in range(self.shells[shell, _FUNCTIONS], self.shells[shell + 1, _FUNCTIONS]):
                    angular += weights[k] * self.harmonics.value[self.function_harmonic[k]]
                total += angular * _radial(self, centre, shell, u)[0]
        return total


Argument = tuple[Lanes, Lanes, Lanes]  # r^2; u'/r; u'^2


@kernel
def _prepare_centre(basis: Basis, centre: int, d: Vector, gradients: bool) -> Argument:
    """Fill a centre's harmonics and exponentials."""
    square = dot(d, d) + 1e-60
    u, slope, steepness = square, splat(2.0), 4.0 * square
    if basis.slater_type:
        u = sqrt(square)
        slope, steepness = 1.0 / u, splat(1.0)
    for k in range(basis.centres[centre, _PRIMITIVES], basis.centres[centre + 1, _PRIMITIVES]):
        x = basis.decays[k] * u
        if any_lane(x > _SCREEN):
            basis.primitives[k] = where(x > _SCREEN, exp2_in_range(maximum(x, _SCREEN)), 0.0)
        else:
            basis.primitives[k] = 0.0
    fill_harmonics(basis.harmonics, d, basis.centres[centre, _HIGHEST], gradients)
    return square, slope, steepness


@kernel
def _radial(basis: Basis, centre: int, shell: int, u: Argument) -> tuple[Lanes, Lanes, Lanes]:
    """R, R'/r and R'' + 2 (l + 1) R'/r, the Laplacian of R Y over Y."""
    square, u_slope, u_steepness = u
    value, first, second = splat(0.0), splat(0.0), splat(0.0)
    for term in range(basis.shells[shell, _TERMS], basis.shells[shell + 1, _TERMS]):
        primitive = basis.primitives[basis.term_primitive[term]]
        value += basis.term_weights[term, 0] * primitive
        first += basis.term_weights[term, 1] * primitive
        second += basis.term_weights[term, 2] * primitive
    momentum, power = basis.shells[shell, _MOMENTUM], basis.shells[shell, _POWER]
    slope = -first * u_slope
    laplacian = second * u_steepness + (2 * momentum + (2 if basis.slater_type else 3)) * slope
    if power > 0:
        factor = square * u_slope if basis.slater_type else sqrt(square)
        r = factor
        for _ in range(power - 1):
            factor *= r
        steep = power * value / square
        laplacian = factor * (laplacian + 2 * power * slope + (power + 2 * momentum + 1) * steep)
        value, slope = factor * value, factor * (slope + steep)
    if momentum == 0:
        out = square >= basis.hollow[centre]
        return where(out, value, 0.0), where(out, slope, 0.0), where(out, laplacian, 0.0)
    return value, slope, laplacian


def build_basis(
    shells: tuple[Shell, ...],
    slater_type: bool,
    positions: Floats,
    hollow_radii: Floats,
    used: NDArray[np.bool_],
) -> tuple[Basis, Floats]:
    """The kernel for the functions marked `used`, and the matrix that carries coefficients over.

    The matrix is (functions in the kernel, functions in `shells`).
    """
    starts = np.cumsum([0, *(shell.size for shell in shells)])
    wanted = [(s, first) for s, first in zip(shells, starts, strict=False)]
    wanted = [(s, first) for s, first in wanted if used[first : first + s.size].any()]
    atoms = sorted({shell.atom for shell, _ in wanted})
    tables = _Tables()
    for atom in atoms:
        tables.add_centre([(s, first) for s, first in wanted if s.atom == atom], used)
    tables.close()
    carry = np.zeros((len(tables.functions), len(used)))
    for row, (column, momentum, m) in enumerate(tables.functions):
        carry[row, column] = normalisation(momentum, m)
    primitive, weight = np.array(tables.terms).reshape(-1, 2).T
    exponents = np.array(tables.exponents)
    basis = Basis(
        slater_type=slater_type,
        positions=in_every_lane(Vector, positions[atoms]),
        hollow=hollow_radii[atoms] ** 2,
        centres=np.array(tables.centres),
        shells=np.array(tables.shells),
        decays=-exponents / np.log(2),
        term_primitive=primitive.astype(np.int64),
        term_weights=weight[:, None] * np.vander(exponents[primitive.astype(int)], 3, True),
        function_harmonic=np.array([place(*f[1:]) for f in tables.functions], dtype=np.int64),
        harmonics=new_harmonics(),
        primitives=zeros(Lanes, len(exponents)),
        functions=zeros(Jet, len(carry)),
    )
    return basis, carry


class _Tables:
    """The rows of a Basis, as they are collected centre by centre."""

    def __init__(self) -> None:
        self.centres: list[tuple[int, int, int]] = []
        self.shells: list[tuple[int, int, int, int]] = []
        self.exponents: list[float] = []
        self.terms: list[tuple[int, float]] = []
        self.functions: list[tuple[int, int, int]] = []  # original place, l, m

    def add_centre(self, shells: list[tuple[Shell, int]], used: NDArray[np.bool_]) -> None:
        highest = max(shell.momentum for shell, _ in shells)
        if highest > HIGHEST_MOMENTUM:
            raise InputError(f"basis functions go up to l = {HIGHEST_MOMENTUM}, not {highest}")
        offset = len(self.exponents)
        self.centres.append((offset, len(self.shells), highest))
        exponents = np.unique(np.concatenate([s.exponents[s.coefficients != 0] for s, _ in shells]))
        self.exponents += exponents.tolist()
        for shell, first in shells:
            self.shells.append((len(self.terms), len(self.functions), shell.momentum, shell.power))
            places = offset + np.searchsorted(exponents, shell.exponents)
            self.terms += sorted(
                (k, c) for k, c in zip(places, shell.coefficients, strict=True) if c
            )
            present = np.flatnonzero(used[first : first + shell.size]).tolist()
            self.functions += [(first + k, shell.momentum, k - shell.momentum) for k in present]

    def close(self) -> None:
        self.centres.append((len(self.exponents), len(self.shells), 0))
        self.shells.append((len(self.terms), len(self.functions), 0, 0))
