"""The parameters of determinants: CSF weights, rotations of orbitals, and Slater exponents."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.antisymmetric import ParameterDerivatives
from pyqmc_mpi.wavefunction.determinants.parameter_derivatives import (
    Change,
    DualSpin,
    determinant_derivatives,
    dual_spin,
)
from pyqmc_mpi.wavefunction.determinants.rotations import orbital_pairs, with_partners
from pyqmc_mpi.wavefunction.expansion import Expansion
from pyqmc_mpi.wavefunction.form import NodalParameters
from pyqmc_mpi.wavefunction.orbitals import OrbitalSet
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.trial import Trial


@dataclass(frozen=True, eq=False)
class DeterminantParameters(NodalParameters):
    """In this order:

    csfs       the CSFs whose weights vary: all but the largest
    rotations  (pairs, 3): (set, i, a), for the angle that adds orbital a to i and takes i from a
    angles     (pairs,): the number of each pair's angle; the partners of a shell share one
    exponents  groups of shells that share a Slater exponent, whose logarithm varies
    """

    csfs: Integers
    rotations: Integers
    angles: Integers
    exponents: list[list[int]]

    @property
    def sizes(self) -> list[int]:
        angles = int(self.angles.max(initial=-1)) + 1
        return [len(self.csfs), angles, len(self.exponents)]

    def apply(self, trial: Trial, step: Floats) -> Trial:
        weights, angles, logarithms = np.split(step, np.cumsum(self.sizes)[:-1])
        new_weights = trial.expansion.weights.copy()
        new_weights[self.csfs] += weights
        expansion = replace(self._stretch(trial.expansion, logarithms), weights=new_weights)
        return self._rotate(replace(trial, expansion=expansion), angles)

    def derivatives(self, trial: Trial, psi: Psi) -> ParameterDerivatives:
        spins = [self._dual_spin(trial, s) for s in range(2)]
        return determinant_derivatives(trial, psi, self.csfs, spins, sum(self.sizes))

    def _dual_spin(self, trial: Trial, s: int) -> DualSpin:
        which = trial.expansion.orbital_set(s)
        used = trial.expansion.space.orbitals_in_use(s).tolist()
        columns, changes = _rotation_changes(self, which, used)
        functions = trial.orbital_set(which, np.array(columns, dtype=np.int64))
        if self.exponents:
            functions, more = _with_exponent_changes(functions, self, len(used))
            changes += more
        return dual_spin(trial, s, functions, changes)

    def _stretch(self, expansion: Expansion, logarithms: Floats) -> Expansion:
        """A Slater function's norm goes as zeta^(n + 1/2); it is kept."""
        shells = list(expansion.shells)
        for group, factor in zip(self.exponents, np.exp(logarithms), strict=True):
            for k in group:
                shell = shells[k]
                n = shell.power + shell.momentum + 1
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


def determinant_parameters(trial: Trial, kinds: Collection[str]) -> DeterminantParameters:
    weights = trial.expansion.weights
    csfs = np.delete(np.arange(len(weights)), np.argmax(abs(weights)))
    sets = range(len(trial.expansion.orbitals)) if "orbitals" in kinds else ()
    rotations = [
        (which, *pair) for which in sets for pair in orbital_pairs(trial, which, "csf" in kinds)
    ]
    pairs = np.array(rotations, dtype=np.int64).reshape(-1, 3)
    pairs, angles = with_partners(pairs, trial.expansion.symmetry)
    return DeterminantParameters(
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


def _rotation_changes(
    parameters: DeterminantParameters, which: int, used: list[int]
) -> tuple[list[int], list[Change]]:
    """The orbitals to evaluate, those in use first, and what each angle does to the latter."""
    place = {orbital: k for k, orbital in enumerate(used)}
    changes = []
    places = (len(parameters.csfs) + parameters.angles).tolist()
    for p, (orbital_set, i, a) in zip(places, parameters.rotations.tolist(), strict=True):
        for changed, added, sign in [(i, a, 1.0), (a, i, -1.0)]:
            if orbital_set == which and changed in used:
                changes.append((p, place.setdefault(added, len(place)), place[changed], sign))
    return list(place), changes


def _with_exponent_changes(
    functions: OrbitalSet, parameters: DeterminantParameters, used: int
) -> tuple[OrbitalSet, list[Change]]:
    """Add each orbital's derivative: d chi / d ln zeta = (n + 1/2 - zeta r) chi."""
    shells = functions.shells
    old = functions.coefficients
    sizes = [shell.size for shell in shells]
    growth = np.repeat([shell.power + shell.momentum + 1.5 for shell in shells], sizes)[:, None]
    times_r = [
        replace(s, power=s.power + 1, coefficients=-s.exponents * s.coefficients) for s in shells
    ]
    blocks = [np.vstack([old, 0 * old])]
    changes = []
    for k, group in enumerate(parameters.exponents):
        part = old[:, :used] * np.repeat(np.isin(range(len(shells)), group), sizes)[:, None]
        blocks.append(np.vstack([growth * part, part]))
        p = sum(parameters.sizes[:2]) + k
        first = old.shape[1] + k * used
        changes += [(p, first + q, q, 1.0) for q in range(used)]
    coefficients = np.hstack(blocks)
    cusps = np.zeros((*functions.cusps.shape[:2], coefficients.shape[1]))
    return replace(
        functions, shells=(*shells, *times_r), coefficients=coefficients, cusps=cusps
    ), changes
