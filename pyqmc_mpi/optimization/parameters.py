"""The parameters that an optimisation varies, and what a step in them does to the wave function."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pyqmc_mpi.optimization.rotations import orbital_pairs, with_partners
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.expansion import Expansion
from pyqmc_mpi.wavefunction.trial import Trial


@dataclass(frozen=True, eq=False)
class Parameters:
    """In this order:

    terms      the Jastrow terms whose `parameters` vary, `jastrow` numbers in all
    csfs       the CSFs whose weights vary: all but the largest
    rotations  (pairs, 3): (set, i, a), for the angle that adds orbital a to i and takes i from a
    angles     (pairs,): the number of each pair's angle; the partners of a shell share one
    exponents  groups of shells that share a Slater exponent, whose logarithm varies
    """

    terms: list[str]
    jastrow: int
    csfs: Integers
    rotations: Integers
    angles: Integers
    exponents: list[list[int]]

    @property
    def sizes(self) -> list[int]:
        angles = int(self.angles.max(initial=-1)) + 1
        return [self.jastrow, len(self.csfs), angles, len(self.exponents)]

    @property
    def count(self) -> int:
        return sum(self.sizes)

    @property
    def linear(self) -> slice:
        """Those in which Psi is linear."""
        return slice(self.jastrow, self.jastrow + len(self.csfs))

    def apply(self, trial: Trial, step: Floats) -> Trial:
        jastrow, weights, angles, logarithms = np.split(step, np.cumsum(self.sizes)[:-1])
        terms = dict(trial.jastrow)
        for name in self.terms:
            old = terms[name].parameters
            change = jastrow[: old.size]
            jastrow = jastrow[old.size :]
            terms[name] = replace(terms[name], parameters=old + change.reshape(old.shape))
        new_weights = trial.expansion.weights.copy()
        new_weights[self.csfs] += weights
        expansion = replace(self._stretch(trial.expansion, logarithms), weights=new_weights)
        return self._rotate(replace(trial, jastrow=terms, expansion=expansion), angles)

    def _stretch(self, expansion: Expansion, logarithms: Floats) -> Expansion:
        """A Slater function's norm goes as zeta^(n + 1/2); it is kept."""
        shells = list(expansion.shells)
        for group, factor in zip(self.exponents, np.exp(logarithms), strict=True):
            for k in group:
                shell = shells[k]
                n = shells[k].power + shells[k].momentum + 1
                scaled = shell.coefficients * factor ** (n + 0.5)
                shells[k] = replace(shell, exponents=shell.exponents * factor, coefficients=scaled)
        return replace(expansion, shells=tuple(shells))

    def _rotate(self, trial: Trial, angles: Floats) -> Trial:
        if not len(angles):
            return trial
        from scipy.linalg import expm  # slow to import, and seldom needed

        sets, _, size = trial.expansion.orbitals.shape
        generators = np.zeros((sets, size, size))
        which, i, a = self.rotations.T
        generators[which, a, i] = angles[self.angles]
        generators[which, i, a] = -angles[self.angles]
        turns = expm(generators)
        expansion = replace(trial.expansion, orbitals=trial.expansion.orbitals @ turns)
        return replace(trial, expansion=expansion, cusps=trial.cusps @ turns[:, None])


def choose_parameters(trial: Trial, kinds: Collection[str]) -> Parameters:
    terms = list(trial.jastrow) if "jastrow" in kinds else []
    weights = trial.expansion.weights
    csfs = np.delete(np.arange(len(weights)), np.argmax(abs(weights)))
    sets = range(len(trial.expansion.orbitals)) if "orbitals" in kinds else ()
    rotations = [
        (which, *pair) for which in sets for pair in orbital_pairs(trial, which, "csf" in kinds)
    ]
    pairs = np.array(rotations, dtype=np.int64).reshape(-1, 3)
    pairs, angles = with_partners(pairs, trial.expansion.symmetry)
    return Parameters(
        terms=terms,
        jastrow=sum(trial.jastrow[name].parameters.size for name in terms),
        csfs=csfs if "csf" in kinds else csfs[:0],
        rotations=pairs,
        angles=angles,
        exponents=_exponent_groups(trial) if "exponents" in kinds else [],
    )


def _exponent_groups(trial: Trial) -> list[list[int]]:
    """Functions of one element with the same n, l and exponent keep a common exponent."""
    groups: dict[object, list[int]] = {}
    for k, shell in enumerate(trial.expansion.shells if trial.expansion.slater_type else ()):
        symbol = trial.system.atoms[shell.atom].symbol
        groups.setdefault((symbol, shell.momentum, shell.power, *shell.exponents), []).append(k)
    return list(groups.values())
