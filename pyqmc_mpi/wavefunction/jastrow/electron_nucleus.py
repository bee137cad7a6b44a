"""The electron-nucleus term, and a short-ranged one that gives cuspless orbitals their cusp."""

import numpy as np

from pyqmc_mpi.simd import (
    FloatTable,
    IntList,
    Jet,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    dot,
    jet,
    kernel,
    method,
    splat,
    where,
    zeros,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.distances import SCALED, Distances, Geometry
from pyqmc_mpi.wavefunction.expansion import Shell
from pyqmc_mpi.wavefunction.jastrow.polynomials import (
    add_power_energies,
    add_powers,
    cuspless_basis,
    radial_polynomial,
)
from pyqmc_mpi.wavefunction.jastrow.term import Term, TermKernel, elements_of

_DEGREE = 8
_TERMS = _DEGREE + 1


class NucleusKernel(TermKernel):
    distances: Distances
    kinds: IntList  # each nucleus's row of `coefficients`
    coefficients: FloatTable  # rows x powers of t
    jets: JetList  # U_e, for each row of the distances

    @method
    def place(self, e: int) -> None:
        self.jets[e] = _one_electron(self, e, self.positions[e])

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        self.jets[e] = where(accepted, self.jets[self.distances.trial], self.jets[e])

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        if row != e:
            self.jets[row] = _one_electron(self, row, point)
        return self.jets[row].value, self.jets[row].gradient

    @method
    def trial_value(self, s: int) -> Lanes:
        return _one_electron(self, self.distances.trial, self.positions[0]).value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            out[e] += self.jets[e]

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        table = self.distances.table
        nuclei = self.distances.particles
        scales = self.distances.scales
        for e in range(len(drift)):
            self.add_partial_features(0, e, splat(1.0), values)
            for n in range(len(nuclei)):
                first = self.kinds[n] * _TERMS
                drift_dot_r = dot(drift[e], self.positions[e] - nuclei[n])
                add_power_energies(
                    energies, first, _TERMS, table[e, n], drift_dot_r, scales[n], 1.0
                )

    @method
    def add_partial_features(self, s: int, row: int, weight: Lanes, out: LaneList) -> None:
        for n in range(len(self.kinds)):
            t = self.distances.table[row, n, SCALED]
            add_powers(out, self.kinds[n] * _TERMS, _TERMS, t, weight)


@kernel
def _one_electron(term: NucleusKernel, row: int, point: Vector) -> Jet:
    total = jet(0.0, 0.0, 0.0)
    distances = term.distances
    for n in range(len(term.kinds)):
        value, slope, laplacian = radial_polynomial(
            term.coefficients[term.kinds[n]], _TERMS, distances.table[row, n], distances.scales[n]
        )
        total += jet(value, slope * (point - distances.particles[n]), laplacian)
    return total


def _kernel(
    geometry: Geometry, kinds: list[int], scales: Floats | float, coefficients: Floats
) -> NucleusKernel:
    return NucleusKernel(
        positions=geometry.positions,
        up=geometry.system.up,
        distances=geometry.to_nuclei(scales),
        kinds=np.array(kinds),
        coefficients=coefficients,
        jets=zeros(Jet, geometry.system.electrons + 1),
    )


class ElectronNucleus(Term):
    """chi(r) = sum_k p_k f_k(t), with no slope at the nucleus; `parameters` is elements x 7."""

    @classmethod
    def start(cls, scale: float, system: System) -> "ElectronNucleus":
        return cls(scale, np.zeros((len(elements_of(system)[0]), _DEGREE - 1)))

    def feature_map(self, system: System) -> Floats:
        return np.asarray(np.kron(np.eye(len(self.parameters)), cuspless_basis(_DEGREE, _TERMS)))

    def kernel(self, geometry: Geometry) -> NucleusKernel:
        system = geometry.system
        coefficients = (self.feature_map(system) @ self.parameters.ravel()).reshape(-1, _TERMS)
        return _kernel(geometry, elements_of(system)[1], self.scale, coefficients)


def cusp_scales(system: System, shells: tuple[Shell, ...]) -> Floats:
    """kappa for `cusp_kernel`, per nucleus: its range is where Gaussians round the cusp off."""
    scales = []
    for index, atom in enumerate(system.atoms):
        if not atom.ghost:
            own = [s.exponents.max() for s in shells if s.atom == index and s.momentum == 0]
            scales.append(max(3 * np.sqrt(max(own, default=0.0)), 3 * atom.charge) / _DEGREE)
    return np.array(scales)


def cusp_kernel(geometry: Geometry, scales: Floats) -> NucleusKernel:
    """chi(r) = Z t^8 / (8 kappa), whose slope at the nucleus is -Z. It has no parameters."""
    coefficients = np.zeros((len(scales), _TERMS))
    charges = np.array([atom.cusp for atom in geometry.system.nuclei])
    coefficients[:, _DEGREE] = charges / (_DEGREE * scales)
    return _kernel(geometry, list(range(len(scales))), scales, coefficients)
