"""O_p = d ln Psi / d p and d E_L / d p at each walker, for all parameters p."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.hamiltonian.angular_quadrature import AngularQuadrature, grid_points
from pyqmc_mpi.hamiltonian.energy import total_energy
from pyqmc_mpi.hamiltonian.pseudopotential import Semilocal, within_range
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.sampling.evaluator import Evaluator
from pyqmc_mpi.sampling.walkers import Tile
from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    LaneList,
    Lanes,
    any_lane,
    by_lane,
    dot,
    in_lane,
    kernel,
    lane_numbers,
    method,
    sum_lanes,
    where,
    zeros,
)
from pyqmc_mpi.simd.views import Storage
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.antisymmetric import ParameterDerivatives
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel
from pyqmc_mpi.wavefunction.psi import fill_distances_of_walker
from pyqmc_mpi.wavefunction.trial import Trial

_ENERGY, _SPEED_SQUARED, _FEATURES = range(3)
# The derivatives that are taken at a time: as many as stay in the cache, or enough to make the
# products of dense matrices efficient.
_NUMBERS_IN_CACHE = 8e4
_NUMBERS_FOR_MATRICES = 6e5


class TermDerivatives(Bundle):
    term: TermKernel
    values: LaneList  # these two are parts of the evaluator's row
    energies: LaneList
    by_point: LaneList  # what a quadrature adds to one walker's `energies`, a point in each lane


class DerivativeEvaluator(Evaluator):
    """`nodal` and `pseudopotential` have one member, or none if there is nothing to do."""

    terms: list[TermDerivatives]
    nodal: list[ParameterDerivatives]
    pseudopotential: list[Semilocal]

    @method
    def fill(self) -> None:
        """E_L, V^2; each term's features, then their energies; a pair for each nodal parameter."""
        hamiltonian = self.tile.hamiltonian
        drift = self.tile.psi.drift
        row = self.row
        for k in range(len(row)):
            row[k] = 0.0
        row[_ENERGY] = total_energy(hamiltonian, hamiltonian.terms)
        for e in range(len(drift)):
            row[_SPEED_SQUARED] += dot(drift[e], drift[e])
        for k in range(len(self.terms)):
            self.terms[k].term.add_features(drift, self.terms[k].values, self.terms[k].energies)
        if len(self.nodal):
            self.nodal[0].begin()
        if len(self.pseudopotential):
            self.add_quadratures()
        if len(self.nodal):
            self.nodal[0].finish()
            results = self.nodal[0].results
            first = len(row) - 2 * len(results)
            for p in range(len(results)):
                row[first + 2 * p] = results[p].value
                row[first + 2 * p + 1] = results[p].change

    @method
    def add_quadratures(self) -> None:
        """On the very grids that gave E_L."""
        pseudopotential = self.pseudopotential[0]
        quadrature = pseudopotential.quadrature
        for e in range(len(self.tile.psi.positions)):
            for core in range(len(quadrature.potentials.nuclei)):
                if any_lane(within_range(pseudopotential, e, core)):
                    selected = quadrature.select(e, core)
                    for walker in range(WIDTH):
                        if in_lane(selected, walker):
                            self.add_quadrature(quadrature, walker, e)

    @method
    def localised_energy(self, quadrature: AngularQuadrature, walker: int, e: int) -> float:
        """The sum of the V_k that are to be differentiated. It leaves them in the `quadrature`."""
        return quadrature.integrate(walker, e)[0]

    @method
    def add_quadrature(self, quadrature: AngularQuadrature, walker: int, e: int) -> None:
        """d E_L gains sum_k V_k (f(y_k) - f(x)), with x in the last slot of the last chunk."""
        energy = self.localised_energy(quadrature, walker, e)
        chunks = len(quadrature.directions)
        for chunk in range(chunks):
            weights = quadrature.factors[chunk] * quadrature.determinant_ratios[chunk]
            if chunk == chunks - 1:
                weights = where(lane_numbers() == WIDTH - 1, -energy, weights)
            points = grid_points(quadrature, walker, chunk)
            fill_distances_of_walker(quadrature.psi, walker, e, points)
            for k in range(len(self.terms)):
                part = self.terms[k]
                part.term.add_features_at(walker, e, points, weights, part.by_point)
            if len(self.nodal):
                self.nodal[0].add_at_points(walker, e, points, quadrature.factors[chunk])
        for k in range(len(self.terms)):
            _collect(self.terms[k], walker)


@kernel
def _collect(part: TermDerivatives, walker: int) -> None:
    """Sum `by_point` into one walker's `energies`, and clear it."""
    for f in range(len(part.by_point)):
        by_lane(part.energies)[f, walker] += sum_lanes(part.by_point[f])
        part.by_point[f] = 0.0


def _term_derivatives(term: TermKernel, part_of_row: Storage) -> TermDerivatives:
    values, energies = np.split(part_of_row, 2)
    return TermDerivatives(
        term=term,
        values=values,
        energies=energies,
        by_point=zeros(Lanes, len(energies)),
    )


@dataclass(frozen=True, eq=False)
class Derivatives:
    """`energy`, the drift's `speed_squared` and any `weight` in the means are (walkers,).

    The others are (walkers, parameters).
    """

    energy: Floats
    speed_squared: Floats
    logarithmic: Floats
    of_energy: Floats
    weight: Floats | None = None


def walkers_at_a_time(parameters: int, for_matrices: bool) -> int:
    numbers = _NUMBERS_FOR_MATRICES if for_matrices else _NUMBERS_IN_CACHE
    return WIDTH * max(int(numbers / max(parameters, 1) / WIDTH), 1)


def in_parts(walkers: Floats, parameters: int, for_matrices: bool) -> list[slice]:
    """A rank with no walkers has one empty part, since the first sample is collective."""
    size = walkers_at_a_time(parameters, for_matrices)
    return [slice(first, first + size) for first in range(0, max(len(walkers), 1), size)]


class Differentiator:
    def __init__(
        self,
        trial: Trial,
        parameters: Parameters,
        tile: Tile,
        kind: type[DerivativeEvaluator] = DerivativeEvaluator,
    ) -> None:
        self.count = parameters.count
        self._maps = [trial.jastrow[name].feature_map(trial.system) for name in parameters.terms]
        self._starts = _FEATURES + 2 * np.cumsum([0, *map(len, self._maps)])
        others = parameters.count - parameters.jastrow
        row = zeros(Lanes, self._starts[-1] + 2 * others)
        pseudopotential = tile.hamiltonian.pseudopotential
        parts = np.split(row, self._starts)[1:-1]
        terms = zip(tile.psi.terms, parts, strict=False)
        self.evaluator = kind(
            tile=tile,
            row=row,
            terms=[_term_derivatives(term, part) for term, part in terms],
            nodal=[parameters.nodal.derivatives(trial, tile.psi)] if others else [],
            pseudopotential=[pseudopotential] if isinstance(pseudopotential, Semilocal) else [],
        )

    def __call__(self, walkers: Floats, step: int) -> Derivatives:
        return self.from_features(self.evaluator.table(walkers, step))

    def from_features(self, rows: Floats) -> Derivatives:
        """`rows` are the evaluator's, or any linear combinations of them."""
        head, *terms, tail = np.split(rows, self._starts, axis=1)
        pairs = list(zip(terms, self._maps, strict=True))
        values = [features[:, : len(to_p)] @ to_p for features, to_p in pairs] + [tail[:, 0::2]]
        energies = [features[:, len(to_p) :] @ to_p for features, to_p in pairs] + [tail[:, 1::2]]
        return Derivatives(head[:, 0], head[:, 1], np.hstack(values), np.hstack(energies))
