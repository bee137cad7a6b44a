"""Derivatives of ln Psi and E_L with respect to CSF weights, orbital rotations and exponents.

For the one-electron operator B = -lap/2 - grad J . grad + (the non-local potential), the part of
E_L that depends on D is d ln D(Phi + eps B Phi) / d eps. So with dual numbers (Phi, B Phi) in place
of the orbitals' values, the table method's d ln D / d p comes out as the pair (O_p, d E_L / d p).
"""

import numpy as np

from pyqmc_mpi.simd import (
    Bundle,
    Dual,
    DualList,
    DualTable,
    FloatList,
    IntList,
    IntTable,
    LaneList,
    Lanes,
    Vector,
    dot,
    dual,
    kernel,
    lane_numbers,
    method,
    sum_lanes,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.system import Integers
from pyqmc_mpi.wavefunction.antisymmetric import ParameterDerivatives
from pyqmc_mpi.wavefunction.determinants.inversion import invert
from pyqmc_mpi.wavefunction.determinants.many import (
    DualStrings,
    differentiate,
    expand_minors,
    fill_gamma,
    string_fields,
    sum_other_spin,
)
from pyqmc_mpi.wavefunction.orbitals import Orbitals, OrbitalSet, build_orbitals
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.trial import Trial

Change = tuple[int, int, int, float]  # parameter p adds weight times function f to orbital q


class DualSpin(Bundle):
    functions: Orbitals  # the orbitals in use, then all that a parameter can add to them
    table: DualTable  # (electron, function)
    inverse: DualTable
    gamma: DualTable
    pivots: DualList
    swaps: LaneList
    strings: DualStrings
    changes: IntTable  # (p, f, q)
    change_weights: FloatList


class DeterminantDerivatives(ParameterDerivatives):
    psi: Psi
    spins: list[DualSpin]
    first_terms: IntList  # (weights that vary + 1,): where the terms of each one's CSF begin
    terms: IntTable  # (terms, 2): the up and the down minor
    couplings: FloatList  # (terms,), with their parities

    @method
    def begin(self) -> None:
        """The functions and their kinetic part of B, after the wave function's `differentiate`."""
        for s in range(2):
            spin = self.spins[s]
            first = s * len(self.spins[0].table)
            jets = spin.functions.scratch
            for e in range(len(spin.table)):
                spin.functions.evaluate(self.psi.positions[first + e], jets)
                pull = self.psi.jastrow[first + e].gradient
                for f in range(len(jets)):
                    kinetic = -0.5 * jets[f].laplacian - dot(pull, jets[f].gradient)
                    spin.table[e, f] = dual(jets[f].value, kinetic)

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, factors: Lanes) -> None:
        """The non-local part of B."""
        up = len(self.spins[0].table)
        s = int(e >= up)
        row = self.spins[s].table[e - s * up]
        functions = self.spins[s].functions
        functions.evaluate(points, functions.scratch)
        for f in range(len(row)):
            change = sum_lanes(factors * functions.scratch[f].value)
            row[f] += dual(0.0, where(lane_numbers() == walker, change, 0.0))

    @method
    def finish(self) -> None:
        for p in range(len(self.results)):
            self.results[p] = zero_of(self.results)
        for s in range(2):
            _solve(self.spins[s])
        up = self.spins[0].strings
        down = self.spins[1].strings
        chi = zero_of(self.results)
        for s in range(2):
            sum_other_spin(self.spins[s].strings, self.spins[1 - s].strings)
            chi = differentiate(self.spins[s].strings)
            _add_changes(self.spins[s], self.results)
        scale = 1.0 / chi
        for p in range(len(self.first_terms) - 1):
            csf = zero_of(self.results)
            for k in range(self.first_terms[p], self.first_terms[p + 1]):
                determinant = up.minors[self.terms[k, 0]] * down.minors[self.terms[k, 1]]
                csf += self.couplings[k] * determinant
            self.results[p] = csf * scale


@kernel
def _solve(spin: DualSpin) -> None:
    """A^-1, T and the minors."""
    n = len(spin.inverse)
    t = spin.strings.t
    for e in range(n):
        for j in range(n):
            spin.inverse[j, e] = spin.table[e, j]
    invert(spin.inverse, spin.pivots, spin.swaps)
    for i in range(n):
        for a in range(len(t[i])):
            t[i, a] = zero_of(t)
            for e in range(n):
                t[i, a] += spin.inverse[e, i] * spin.table[e, n + a]
    expand_minors(spin.strings, 0, len(spin.strings.minors))


@kernel
def _add_changes(spin: DualSpin, results: DualList) -> None:
    for e in range(len(spin.gamma)):
        fill_gamma(spin.gamma[e], spin.inverse[e], spin.strings)
    for k in range(len(spin.changes)):
        total = zero_of(results)
        for e in range(len(spin.gamma)):
            total += spin.table[e, spin.changes[k, 1]] * spin.gamma[e, spin.changes[k, 2]]
        results[spin.changes[k, 0]] += spin.change_weights[k] * total


def determinant_derivatives(
    trial: Trial, psi: Psi, csfs: Integers, spins: list[DualSpin], count: int
) -> DeterminantDerivatives:
    """For `count` parameters, the first of which are the weights of the `csfs`."""
    space = trial.expansion.space
    up, down = space.plans
    terms = np.flatnonzero(np.isin(space.csf, csfs))
    terms = terms[np.argsort(space.csf[terms], kind="stable")]
    determinants = space.determinant[terms]
    return DeterminantDerivatives(
        psi=psi,
        spins=spins,
        first_terms=np.append(np.searchsorted(space.csf[terms], csfs), len(terms)),
        terms=np.column_stack([up.minor[determinants], down.minor[determinants]]),
        couplings=space.coupling[terms] * (up.parity * down.parity)[determinants],
        results=zeros(Dual, count),
    )


def dual_spin(trial: Trial, s: int, functions: OrbitalSet, changes: list[Change]) -> DualSpin:
    plan = trial.expansion.space.plans[s].minors
    n = plan.shape[0]
    table = np.array(changes).reshape(-1, 4)
    return DualSpin(
        functions=build_orbitals(functions),
        table=zeros(Dual, n, functions.coefficients.shape[1]),
        inverse=zeros(Dual, n, n),
        gamma=zeros(Dual, n, len(plan.orbitals)),
        pivots=zeros(Dual, n),
        swaps=zeros(Lanes, n),
        strings=DualStrings(**string_fields(Dual, trial.expansion, s)),
        changes=table[:, :3].astype(np.int64),
        change_weights=table[:, 3].copy(),
    )
