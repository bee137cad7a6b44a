"""The pair term in reciprocal space, which reaches the corners of a cell."""

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    FloatList,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    dot,
    jet,
    kernel,
    lane_of,
    method,
    splat,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.jastrow.term import Term, TermKernel
from pyqmc_mpi.wavefunction.periodic.waves import Waves, along_wave, build_waves


class LongRangeKernel(TermKernel):
    """U = sum_G a_G sum_{i<j} cos G.r_ij, from rho_G = sum_i exp(i G.r_i).

    During electron e's move, `others` is rho_G without it.
    """

    waves: Waves
    coefficients: FloatList
    density_cosines: LaneList
    density_sines: LaneList
    other_cosines: LaneList
    other_sines: LaneList

    @method
    def place(self, e: int) -> None:
        """The `end_sweep` that follows sums the density afresh."""

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        for k in range(len(self.coefficients)):
            cosine = self.other_cosines[k] + self.waves.cosines[k]
            sine = self.other_sines[k] + self.waves.sines[k]
            self.density_cosines[k] = where(accepted, cosine, self.density_cosines[k])
            self.density_sines[k] = where(accepted, sine, self.density_sines[k])

    @method
    def end_sweep(self) -> None:
        for k in range(len(self.coefficients)):
            self.density_cosines[k] = self.density_sines[k] = 0.0
        for e in range(len(self.positions)):
            self.waves.fill(self.positions[e])
            for k in range(len(self.coefficients)):
                self.density_cosines[k] += self.waves.cosines[k]
                self.density_sines[k] += self.waves.sines[k]

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        if row == e:
            _take_out(self, e)
        else:
            self.waves.fill(point)
        value, gradient, _ = _with_others(self)
        return value, gradient

    @method
    def values_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        _take_out_of_walker(self, walker, e, points, count)
        return _with_others(self)[0]

    @method
    def add_features_at(
        self, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
    ) -> None:
        _take_out_of_walker(self, walker, e, points, WIDTH)
        for k in range(len(self.coefficients)):
            out[k] += weights * _wave_with_others(self, k)[0]

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            _take_out(self, e)
            value, gradient, laplacian = _with_others(self)
            out[e] += jet(0.5 * value, gradient, laplacian)

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        for e in range(len(drift)):
            _take_out(self, e)
            for k in range(len(self.coefficients)):
                value, slope = _wave_with_others(self, k)
                values[k] += 0.5 * value
                along = dot(drift[e], along_wave(self.waves, k, slope))
                energies[k] += 0.5 * self.waves.squares[k] * value - along


@kernel
def _take_out(term: LongRangeKernel, e: int) -> None:
    """Fill the waves at electron e, and the density of the others."""
    term.waves.fill(term.positions[e])
    for k in range(len(term.coefficients)):
        term.other_cosines[k] = term.density_cosines[k] - term.waves.cosines[k]
        term.other_sines[k] = term.density_sines[k] - term.waves.sines[k]


@kernel
def _take_out_of_walker(
    term: LongRangeKernel, walker: int, e: int, points: Vector, count: int
) -> None:
    """Fill one walker's density of the others into every lane, and the waves at the `points`.

    If `count` leaves a lane for the electron's own position, one filling of the waves serves both.
    """
    waves = term.waves
    has_own = count < WIDTH
    waves.fill(points if has_own else term.positions[e])
    own = WIDTH - 1 if has_own else walker
    for k in range(len(term.coefficients)):
        term.other_cosines[k] = lane_of(term.density_cosines[k], walker) - lane_of(
            waves.cosines[k], own
        )
        term.other_sines[k] = lane_of(term.density_sines[k], walker) - lane_of(waves.sines[k], own)
    if not has_own:
        waves.fill(points)


@kernel
def _wave_with_others(term: LongRangeKernel, k: int) -> tuple[Lanes, Lanes]:
    """sum_j cos G.(r - r_j), and its derivative with respect to G.r."""
    cosine = term.waves.cosines[k]
    sine = term.waves.sines[k]
    value = term.other_cosines[k] * cosine + term.other_sines[k] * sine
    return value, term.other_sines[k] * cosine - term.other_cosines[k] * sine


@kernel
def _with_others(term: LongRangeKernel) -> tuple[Lanes, Vector, Lanes]:
    """U_e, its gradient and its Laplacian, at the point of the waves."""
    total = splat(0.0)
    gradient = zero_of(term.positions)
    laplacian = splat(0.0)
    for k in range(len(term.coefficients)):
        value, slope = _wave_with_others(term, k)
        total += term.coefficients[k] * value
        laplacian -= term.coefficients[k] * term.waves.squares[k] * value
        gradient = gradient + along_wave(term.waves, k, term.coefficients[k] * slope)
    return total, gradient, laplacian


class LongRange(Term):
    """Each of the `parameters` is N a_G on one shell of G, the shortest first. `scale` is idle."""

    @classmethod
    def start(cls, shells: int) -> "LongRange":
        return cls(1.0, np.zeros(shells))

    def waves(self, cell: Cell) -> tuple[Integers, Integers]:
        """The indices (waves, 3) of one of each pair +-G, and the shell of each."""
        indices, shells = cell.shortest_waves(1)
        while shells[-1] + 1 < len(self.parameters):
            indices, shells = cell.shortest_waves(len(indices) + 1)
        return indices, shells

    def feature_map(self, system: System) -> Floats:
        return np.asarray(
            np.eye(len(self.parameters))[self.waves(system.cell)[1]] / system.electrons
        )

    def kernel(self, tables: DistanceTables) -> LongRangeKernel:
        system = tables.system
        indices = self.waves(system.cell)[0]
        density_cosines, density_sines, other_cosines, other_sines = zeros(Lanes, 4, len(indices))
        return LongRangeKernel(
            positions=tables.positions,
            up=system.up,
            waves=build_waves(system.cell, indices),
            coefficients=self.feature_map(system) @ self.parameters,
            density_cosines=density_cosines,
            density_sines=density_sines,
            other_cosines=other_cosines,
            other_sines=other_sines,
        )
