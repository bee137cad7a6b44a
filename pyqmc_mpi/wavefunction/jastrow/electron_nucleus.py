"""The electron-nucleus term, and its short-ranged twin that gives cuspless orbitals their cusp."""

import numpy as np

from pyqmc_mpi.simd import (
    FloatList,
    FloatTable,
    IntList,
    Jet,
    JetList,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    in_every_lane,
    jet,
    kernel,
    method,
    splat,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.expansion import Shell
from pyqmc_mpi.wavefunction.jastrow.polynomials import (
    add_power_energies,
    add_powers,
    flat_shapes,
    radial_polynomial,
    scaled_distance,
)
from pyqmc_mpi.wavefunction.jastrow.term import Term, TermKernel, elements_of

_DEGREE = 8
_TERMS = _DEGREE + 1


class NucleusKernel(TermKernel):
    nuclei: VectorList
    row: IntList  # each nucleus's row of `coefficients`
    scales: FloatList
    coefficients: FloatTable  # rows x powers of t

    @method
    def partial(self, e: int, point: Vector) -> tuple[Lanes, Vector]:
        total = _one_electron(self, point)
        return total.value, total.gradient

    @method
    def partial_value(self, s: int, electron: Lanes, point: Vector) -> Lanes:
        return _one_electron(self, point).value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            out[e] += _one_electron(self, self.positions[e])

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        for e in range(len(drift)):
            self.add_partial_features(0, splat(e), self.positions[e], splat(1.0), values)
            for n in range(len(self.nuclei)):
                d, first = self.positions[e] - self.nuclei[n], self.row[n] * _TERMS
                add_power_energies(energies, first, _TERMS, d, drift[e], self.scales[n], 1.0)

    @method
    def add_partial_features(
        self, s: int, electron: Lanes, point: Vector, weight: Lanes, out: LaneList
    ) -> None:
        for n in range(len(self.nuclei)):
            t = scaled_distance(point - self.nuclei[n], self.scales[n])[0]
            add_powers(out, self.row[n] * _TERMS, _TERMS, t, weight)


@kernel
def _one_electron(term: NucleusKernel, point: Vector) -> Jet:
    total = jet(0.0, 0.0, 0.0)
    for n in range(len(term.nuclei)):
        d, scale = point - term.nuclei[n], term.scales[n]
        t, inverse = scaled_distance(d, scale)
        coefficients = term.coefficients[term.row[n]]
        value, slope, laplacian = radial_polynomial(coefficients, _TERMS, t, inverse, scale)
        total += jet(value, slope * d, laplacian)
    return total


def _kernel(
    system: System, positions: VectorList, rows: list[int], scales: Floats, coefficients: Floats
) -> NucleusKernel:
    return NucleusKernel(
        positions=positions,
        up=system.up,
        nuclei=in_every_lane(Vector, np.array([atom.position for atom in system.nuclei])),
        row=np.array(rows),
        scales=scales,
        coefficients=coefficients,
    )


class ElectronNucleus(Term):
    """chi(r) = sum_k p_k f_k(t), with no slope at the nucleus; `parameters` is elements x 7."""

    @classmethod
    def start(cls, scale: float, system: System) -> "ElectronNucleus":
        return cls(scale, np.zeros((len(elements_of(system)[0]), _DEGREE - 1)))

    def feature_map(self, system: System) -> Floats:
        return np.asarray(np.kron(np.eye(len(self.parameters)), flat_shapes(_DEGREE, _TERMS)))

    def kernel(self, system: System, positions: VectorList) -> NucleusKernel:
        rows = elements_of(system)[1]
        coefficients = (self.feature_map(system) @ self.parameters.ravel()).reshape(-1, _TERMS)
        return _kernel(system, positions, rows, np.full(len(rows), self.scale), coefficients)


def cusp_scales(system: System, shells: tuple[Shell, ...]) -> Floats:
    """kappa for `cusp_kernel`, per nucleus: its range is where Gaussians round the cusp off."""
    scales = []
    for index, atom in enumerate(system.atoms):
        if not atom.ghost:
            own = [s.exponents.max() for s in shells if s.atom == index and s.momentum == 0]
            scales.append(max(3 * np.sqrt(max(own, default=0.0)), 3 * atom.charge) / _DEGREE)
    return np.array(scales)


def cusp_kernel(system: System, positions: VectorList, scales: Floats) -> NucleusKernel:
    """chi(r) = Z t^8 / (8 kappa), whose slope at the nucleus is -Z. It has no parameters."""
    coefficients = np.zeros((len(scales), _TERMS))
    coefficients[:, _DEGREE] = np.array([atom.cusp for atom in system.nuclei]) / (_DEGREE * scales)
    return _kernel(system, positions, list(range(len(scales))), scales, coefficients)
