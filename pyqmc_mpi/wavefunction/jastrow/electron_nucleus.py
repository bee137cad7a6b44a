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
    jet,
    kernel,
    method,
    splat,
    where,
    zeros,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.distances import SCALED, DistanceTable, DistanceTables, displacement
from pyqmc_mpi.wavefunction.jastrow.radial import (
    add_power_energies,
    add_powers,
    cuspless_basis,
    cut_off,
    cutoff_factor,
    radial_polynomial,
)
from pyqmc_mpi.wavefunction.jastrow.term import Term, TermKernel, elements_of
from pyqmc_mpi.wavefunction.shell import Shell

_DEGREE = 8
TERMS = _DEGREE + 1


class NucleusKernel(TermKernel):
    distances: DistanceTable
    inverse_square_cutoff: float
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
    def values_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        return _one_electron(self, self.distances.trial, points).value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            out[e] += self.jets[e]

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        cutoff = self.inverse_square_cutoff
        for e in range(len(drift)):
            _add_values(self, e, self.positions[e], splat(1.0), values)
            for n in range(len(self.kinds)):
                first = self.kinds[n] * TERMS
                distance = self.distances.table[e, n]
                d = displacement(self.distances, e, n, self.positions[e])
                scale = self.distances.scales[n]
                add_power_energies(
                    energies, first, TERMS, distance, d, drift[e], scale, cutoff, 1.0
                )

    @method
    def add_features_at(
        self, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
    ) -> None:
        _add_values(self, self.distances.trial, points, weights, out)


@kernel
def _add_values(term: NucleusKernel, row: int, point: Vector, weight: Lanes, out: LaneList) -> None:
    """out += weight times the features of U_e."""
    for n in range(len(term.kinds)):
        t = term.distances.table[row, n, SCALED]
        factor = cutoff_factor(
            displacement(term.distances, row, n, point), term.inverse_square_cutoff
        )
        add_powers(out, term.kinds[n] * TERMS, TERMS, t, weight * factor)


@kernel
def _one_electron(term: NucleusKernel, row: int, point: Vector) -> Jet:
    total = jet(0.0, 0.0, 0.0)
    distances = term.distances
    for n in range(len(term.kinds)):
        d = displacement(distances, row, n, point)
        chi = radial_polynomial(
            term.coefficients[term.kinds[n]], TERMS, distances.table[row, n], distances.scales[n]
        )
        value, slope, laplacian = cut_off(chi, d, term.inverse_square_cutoff)
        total += jet(value, slope * d, laplacian)
    return total


def _kernel(
    tables: DistanceTables,
    kinds: list[int],
    scales: Floats | float,
    coefficients: Floats,
    inverse_square_cutoff: float = 0.0,
) -> NucleusKernel:
    return NucleusKernel(
        positions=tables.positions,
        up=tables.system.up,
        distances=tables.to_nuclei(scales),
        inverse_square_cutoff=inverse_square_cutoff,
        kinds=np.array(kinds),
        coefficients=coefficients,
        jets=zeros(Jet, tables.system.electrons + 1),
    )


class ElectronNucleus(Term):
    """chi(r) = sum_k p_k f_k(t), with no slope at the nucleus; `parameters` is elements x 7."""

    @classmethod
    def start(cls, scale: float, system: System, cutoff: float | None = None) -> "ElectronNucleus":
        return cls(scale, np.zeros((len(elements_of(system)[0]), _DEGREE - 1)), cutoff)

    def feature_map(self, system: System) -> Floats:
        return np.asarray(np.kron(np.eye(len(self.parameters)), cuspless_basis(_DEGREE, TERMS)))

    def coefficients(self, system: System) -> Floats:
        """(elements, powers of t)."""
        return np.asarray(self.feature_map(system) @ self.parameters.ravel()).reshape(-1, TERMS)

    def kernel(self, tables: DistanceTables) -> NucleusKernel:
        coefficients = self.coefficients(tables.system)
        kinds = elements_of(tables.system)[1]
        return _kernel(tables, kinds, self.scale, coefficients, self.inverse_square_cutoff)


def cusp_scales(system: System, shells: tuple[Shell, ...]) -> Floats:
    """kappa for `cusp_kernel`, per nucleus: its range is where Gaussians round the cusp off."""
    scales = []
    for index, atom in enumerate(system.atoms):
        if not atom.ghost:
            own = [s.exponents.max() for s in shells if s.atom == index and s.momentum == 0]
            scales.append(max(3 * np.sqrt(max(own, default=0.0)), 3 * atom.charge) / _DEGREE)
    return np.array(scales)


def cusp_coefficients(system: System, scales: Floats) -> Floats:
    """(nuclei, powers of t): chi(r) = Z t^8 / (8 kappa), whose slope at the nucleus is -Z."""
    coefficients = np.zeros((len(scales), TERMS))
    charges = np.array([atom.cusp for atom in system.nuclei])
    coefficients[:, _DEGREE] = charges / (_DEGREE * scales)
    return coefficients


def cusp_kernel(tables: DistanceTables, scales: Floats) -> NucleusKernel:
    """It has no parameters."""
    coefficients = cusp_coefficients(tables.system, scales)
    inverse_square_cutoff = tables.system.boundary.radius**-2
    return _kernel(tables, list(range(len(scales))), scales, coefficients, inverse_square_cutoff)
