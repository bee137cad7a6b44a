"""O_p = d ln Psi / d p and d E_L / d p at each walker, for all parameters p."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.hamiltonian.angular_quadrature import (
    CENTRE,
    ELECTRON,
    OUTWARD,
    RADIUS,
    AngularQuadrature,
    grid_point,
)
from pyqmc_mpi.hamiltonian.energy import total_energy
from pyqmc_mpi.hamiltonian.pseudopotential import Semilocal
from pyqmc_mpi.optimization.determinant_derivatives import (
    DeterminantDerivatives,
    determinant_derivatives,
)
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.sampling.evaluator import Evaluator
from pyqmc_mpi.sampling.walkers import Tile
from pyqmc_mpi.simd import Bundle, LaneList, Lanes, Vector, dot, kernel, method, splat, zeros
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel
from pyqmc_mpi.wavefunction.psi import fill_trial_distances
from pyqmc_mpi.wavefunction.trial import Trial

_ENERGY, _SPEED_SQUARED, _FEATURES = range(3)


class TermDerivatives(Bundle):
    term: TermKernel
    values: LaneList  # these two are parts of the evaluator's row
    energies: LaneList


class DerivativeEvaluator(Evaluator):
    """`determinants` and `pseudopotential` have one member, or none if there is nothing to do."""

    terms: list[TermDerivatives]
    determinants: list[DeterminantDerivatives]
    pseudopotential: list[Semilocal]

    @method
    def fill(self) -> None:
        """E_L, V^2; each term's features, then their energies; the determinants' pairs."""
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
        if len(self.determinants):
            self.determinants[0].begin()
        if len(self.pseudopotential):
            self.add_quadratures()
        if len(self.determinants):
            self.determinants[0].finish()
            results = self.determinants[0].results
            first = len(row) - 2 * len(results)
            for p in range(len(results)):
                row[first + 2 * p] = results[p].value
                row[first + 2 * p + 1] = results[p].change

    @method
    def add_quadratures(self) -> None:
        """On the very grids that gave E_L."""
        pseudopotential = self.pseudopotential[0]
        for s in range(2):
            for turn in range(pseudopotential.rounds[s]):
                pseudopotential.integrate_round(s, turn)
                _add_feature_quadrature(self, s, pseudopotential.quadrature)
                if len(self.determinants):
                    self.determinants[0].add_quadrature(s, pseudopotential.quadrature)


@kernel
def _add_feature_quadrature(
    evaluator: DerivativeEvaluator, s: int, quadrature: AngularQuadrature
) -> None:
    """d E_L gains sum_k V_k (f(y_k) - f(x))."""
    total = splat(0.0)
    for k in range(len(quadrature.energies)):
        _add_features_at(
            evaluator, s, quadrature, grid_point(quadrature, k), quadrature.energies[k]
        )
        total += quadrature.energies[k]
    point = quadrature.vectors[CENTRE] + quadrature.numbers[RADIUS] * quadrature.vectors[OUTWARD]
    _add_features_at(evaluator, s, quadrature, point, -total)


@kernel
def _add_features_at(
    evaluator: DerivativeEvaluator,
    s: int,
    quadrature: AngularQuadrature,
    point: Vector,
    weight: Lanes,
) -> None:
    fill_trial_distances(quadrature.psi, quadrature.numbers[ELECTRON], point)
    for k in range(len(evaluator.terms)):
        part = evaluator.terms[k]
        part.term.add_partial_features(s, quadrature.psi.to_nuclei.trial, weight, part.energies)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """`energy` and the drift's `speed_squared` are (walkers,); the others (walkers, parameters)."""

    energy: Floats
    speed_squared: Floats
    logarithmic: Floats
    of_energy: Floats


class Differentiator:
    def __init__(self, trial: Trial, parameters: Parameters, tile: Tile) -> None:
        self._maps = [trial.jastrow[name].feature_map(trial.system) for name in parameters.terms]
        self._starts = _FEATURES + 2 * np.cumsum([0, *map(len, self._maps)])
        others = parameters.count - parameters.jastrow
        row = zeros(Lanes, self._starts[-1] + 2 * others)
        pseudopotential = tile.hamiltonian.pseudopotential
        parts = [np.split(part, 2) for part in np.split(row, self._starts)[1:-1]]
        terms = zip(tile.psi.terms, parts, strict=False)
        self._evaluator = DerivativeEvaluator(
            tile=tile,
            row=row,
            row_by_lane=row,
            terms=[TermDerivatives(term=term, values=v, energies=e) for term, (v, e) in terms],
            determinants=[determinant_derivatives(trial, parameters, tile.psi)] if others else [],
            pseudopotential=[pseudopotential] if isinstance(pseudopotential, Semilocal) else [],
        )

    def __call__(self, walkers: Floats, step: int) -> Derivatives:
        head, *terms, tail = np.split(self._evaluator.table(walkers, step), self._starts, axis=1)
        pairs = list(zip(terms, self._maps, strict=True))
        values = [features[:, : len(to_p)] @ to_p for features, to_p in pairs] + [tail[:, 0::2]]
        energies = [features[:, len(to_p) :] @ to_p for features, to_p in pairs] + [tail[:, 1::2]]
        return Derivatives(head[:, 0], head[:, 1], np.hstack(values), np.hstack(energies))
