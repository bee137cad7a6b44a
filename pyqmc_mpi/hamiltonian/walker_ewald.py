"""Ewald's sum where no distances are kept. Its short range is in single precision."""

import math

from pyqmc_mpi.hamiltonian.ewald import SHARPNESS, Ewald, ewald_fields
from pyqmc_mpi.simd import (
    SINGLE_WIDTH,
    WIDTH,
    LaneList,
    Lanes,
    ListOf,
    Singles,
    by_lane,
    kernel,
    method,
    minimum,
    single,
    single_exp2,
    splat,
    sqrt,
    sum_lanes,
    where,
    zeros,
)
from pyqmc_mpi.simd.functions import interpolant
from pyqmc_mpi.simd.primitives import polynomial
from pyqmc_mpi.simd.singles import point_of
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.single_precision.distances import (
    SQUARE,
    Distances,
    WalkerDistances,
    slot_of,
)


def _decay(node: float) -> float:
    """log2 erfc(alpha r) over r / R, where node = 2 r / R - 1."""
    share = (node + 1) / 2
    return math.log2(math.erfc(SHARPNESS * share)) / share


_DECAY = interpolant(_decay, 9)


class WalkerEwald(Ewald):
    among_electrons: Distances
    from_nuclei: Distances
    lane_charges: ListOf[Singles]
    sums: LaneList  # the two energies, which are filled lane by lane

    @method
    def short_range(self) -> tuple[Lanes, Lanes]:
        positions = self.to_electrons.particles
        for e in range(len(positions)):
            coordinates = self.among_electrons.coordinates(positions[e])
            self.among_electrons.place(e, coordinates, splat(0.0) == 0.0)
        self.sums[0] = self.constant
        self.sums[1] = self.nuclear_constant
        for e in range(len(positions)):
            coordinates = self.among_electrons.coordinates(positions[e])
            for walker in range(WIDTH):
                point = point_of(coordinates, walker)
                self.among_electrons.fill_scaled(walker, e, point)
                self.from_nuclei.fill_scaled(walker, e, point)
                by_lane(self.sums)[0, walker] += sum_lanes(_repulsion(self, e))
                by_lane(self.sums)[1, walker] -= sum_lanes(_attraction(self))
        return self.sums[0], self.sums[1]


@kernel
def _screened(ewald: WalkerEwald, square: Singles) -> Singles:
    """erfc(alpha r) / r within R, to 3e-7 of itself."""
    r = sqrt(square)
    share = minimum(r * ewald.least_inverse, 1.0)
    complement = single_exp2(share * polynomial(2.0 * share - 1.0, _DECAY))
    return where(share < 1.0, complement / r, 0.0)


@kernel
def _repulsion(ewald: WalkerEwald, e: int) -> Singles:
    """Electron e's share: its pairs with all earlier registers, and half of those in its own."""
    table = ewald.among_electrons.table
    own = slot_of(ewald.among_electrons, e) // SINGLE_WIDTH
    total = 0.5 * _screened(ewald, table[own, SQUARE])
    for k in range(own):
        total += _screened(ewald, table[k, SQUARE])
    return total


@kernel
def _attraction(ewald: WalkerEwald) -> Singles:
    total = single(0.0)
    for k in range(len(ewald.lane_charges)):
        total += ewald.lane_charges[k] * _screened(ewald, ewald.from_nuclei.table[k, SQUARE])
    return total


def build_walker_ewald(system: System, psi: Psi) -> WalkerEwald:
    fields = ewald_fields(system, psi, SHARPNESS)
    tables = WalkerDistances(system)
    return WalkerEwald(
        **fields,
        among_electrons=tables.between_electrons(1.0),
        from_nuclei=tables.to_nuclei(1.0),
        lane_charges=tables.of_nuclei(fields["charges"]),
        sums=zeros(Lanes, 2),
    )
