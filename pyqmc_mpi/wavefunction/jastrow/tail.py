"""A one-body term that makes Gaussian orbitals decay exponentially. It leaves the nodes alone.

Far out, the orbitals fall as exp(-u^2), with u the least of u_I = k_I r_I, and k_I^2 the smallest
exponent on atom I. The local energy would then fall without bound, and Phi / Psi would grow so fast
that pure estimators had no variance. So each electron adds to J

    chi = x^3 / (x + w) for x > 0,    x = -ln(S) / beta,    S = sum_I exp(-beta (u_I - u_0)).

x is a smooth form of u - u_0. As chi tends to x^2 - w x, Psi comes to fall as exp(-(2 u_0 + w) u).
"""

import numpy as np

from pyqmc_mpi.simd import (
    FloatList,
    Jet,
    JetList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    any_lane,
    dot,
    exp,
    in_every_lane,
    jet,
    kernel,
    log,
    maximum,
    method,
    norm,
    splat,
    where,
    zero_of,
)
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel
from pyqmc_mpi.wavefunction.shell import Shell

# All three are part of the file formats. The true decay, sqrt(2 I) for an ionisation energy I, is
# 2 k to 4.5 k in the usual double- and triple-zeta bases, and these give 3.2 k.
ONSET = 1.3  # u_0
ONSET_WIDTH = 0.6  # w
SHARPNESS = 4.0  # beta


class TailKernel(TermKernel):
    nuclei: VectorList
    squares: FloatList  # per nucleus: (u_0 / k_I)^2, within which chi is zero
    centres: VectorList  # per atom, ghosts included
    scales: FloatList  # per atom: k_I

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        outside = is_outside(self, point)
        if not any_lane(outside):
            return splat(0.0), zero_of(self.positions)
        chi = self.one_electron(point)
        chi = where(outside, chi, 0.0)
        return chi.value, chi.gradient

    @method
    def values_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        """Zero, since `tail_scales` keeps the term out of reach of the quadratures."""
        return splat(0.0)

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            outside = is_outside(self, self.positions[e])
            if any_lane(outside):
                out[e] += where(outside, self.one_electron(self.positions[e]), 0.0)

    @method
    def one_electron(self, point: Vector) -> Jet:
        """chi, with its gradient and Laplacian."""
        s = self.exponential_sum(point)
        value, first, second, _ = derivatives_by_sum(s.value)
        laplacian = first * s.laplacian + second * dot(s.gradient, s.gradient)
        return jet(value, first * s.gradient, laplacian)

    @method
    def exponential_sum(self, point: Vector) -> Jet:
        """S, with its gradient and Laplacian."""
        total = jet(0.0, 0.0, 0.0)
        for atom in range(len(self.centres)):
            d = point - self.centres[atom]
            r = norm(d)
            rate = -SHARPNESS * self.scales[atom]
            value = exp(rate * r + SHARPNESS * ONSET)
            slope = rate * value / r
            total += jet(value, slope * d, rate * rate * value + 2.0 * slope)
        return total


@kernel
def is_outside(term: TailKernel, point: Vector) -> Mask:
    """Whether it is beyond the radii of all nuclei. It seldom is."""
    depth = splat(0.0)
    for n in range(len(term.squares)):
        d = point - term.nuclei[n]
        depth = maximum(term.squares[n] - dot(d, d), depth)
    return depth == 0.0


@kernel
def derivatives_by_sum(s: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """chi, and its first three derivatives with respect to S."""
    x = maximum(log(s) * (-1.0 / SHARPNESS), 0.0)
    share = x / (x + ONSET_WIDTH)
    rest = 1.0 - share
    first = x * share * (3.0 - share)
    second = 2.0 * share * (3.0 - share * (3.0 - share))
    third = where(x > 0.0, (6.0 / ONSET_WIDTH) * (rest * rest) * (rest * rest), 0.0)
    rate = -1.0 / (SHARPNESS * s)  # dx/dS; each further derivative brings a factor -1/S
    return (
        x * x * share,
        rate * first,
        rate * rate * (second + SHARPNESS * first),
        rate * rate * rate * (third + SHARPNESS * (3.0 * second + 2.0 * SHARPNESS * first)),
    )


def tail_scales(shells: tuple[Shell, ...], core_radii: Floats) -> Floats:
    """(atoms,): the k_I, in 1/bohr. They are lowered if need be, to spare the `core_radii`.

    All shells count, and not only those in use, since an optimisation may turn to any.
    """
    exponents = np.full(len(core_radii), np.inf)
    for shell in shells:
        exponents[shell.atom] = min(exponents[shell.atom], shell.exponents.min())
    exponents[np.isinf(exponents)] = exponents.min()  # an atom with no functions
    return np.asarray(np.minimum(np.sqrt(exponents), ONSET / np.maximum(core_radii, 1e-9)))


def tail_kernel(tables: DistanceTables, scales: Floats) -> TailKernel:
    system = tables.system
    return TailKernel(
        positions=tables.positions,
        up=system.up,
        nuclei=tables.nuclei,
        squares=(ONSET / scales[system.charges > 0]) ** 2,
        centres=in_every_lane(Vector, system.positions),
        scales=scales,
    )
