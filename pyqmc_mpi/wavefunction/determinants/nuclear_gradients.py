"""How the local energy depends on the orbitals' values (Filippi, Assaraf and Moroni, 2016).

With gamma = d ln D / d Phi and the one-electron operator B = -lap / 2 - grad J . grad + (the
non-local potential), the part of E_L that has D is sum gamma (B Phi). Its change is

    sum gamma d(B Phi) + sum gamma' d Phi,

where gamma' is the change of gamma along B Phi. For one determinant, gamma' = -A^-1 (B A) A^-1.
"""

from pyqmc_mpi.simd import (
    Bundle,
    Dual,
    DualList,
    Lanes,
    LaneTable,
    Vector,
    dot,
    dual,
    kernel,
    lane_registers,
    method,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.antisymmetric import NuclearGradients
from pyqmc_mpi.wavefunction.determinants.many import (
    DualStrings,
    differentiate,
    expand_minors,
    fill_gamma,
    string_fields,
    sum_other_spin,
)
from pyqmc_mpi.wavefunction.determinants.orbital_gradients import (
    OrbitalGradients,
    orbital_gradients,
)
from pyqmc_mpi.wavefunction.determinants.single import Determinant, Spin
from pyqmc_mpi.wavefunction.gradients import Gradients
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.trial import Trial

_TOGETHER = 4  # rows of a product that are summed side by side


class SpinGradients(Bundle):
    """The tables have the shapes of those in `spin`."""

    spin: Spin
    orbitals: OrbitalGradients
    action: LaneTable  # B Phi
    inverse_change: LaneTable
    gamma_change: LaneTable  # for one determinant, `inverse_change` itself
    product: LaneTable  # these two are scratch
    transposed: LaneTable


class _DualRows(Bundle):
    """One electron's rows of A^-1 and of gamma, with their changes."""

    inverse: DualList
    gamma: DualList


class DeterminantGradients(NuclearGradients):
    psi: Psi
    spins: list[SpinGradients]

    @method
    def begin(self) -> None:
        fill_action(self)

    @method
    def begin_quadratures(self, e: int) -> None:
        own = _of_electron(self, e)
        own.orbitals.begin_quadratures(own.spin.gamma[e - own.spin.first])

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, factors: Lanes) -> Vector:
        return _of_electron(self, e).orbitals.add_at_points(walker, points, factors)

    @method
    def end_quadratures(self, e: int) -> None:
        """Add the non-local part of B Phi to `action`."""
        own = _of_electron(self, e)
        action = own.action[e - own.spin.first]
        own.orbitals.coefficients.add_to_orbitals(own.orbitals.projections, action)

    @method
    def add(self) -> None:
        for s in range(2):
            _change_inverse(self.spins[s])
        self.change_gamma()
        for s in range(2):
            own = self.spins[s]
            for row in range(len(own.action)):
                e = own.spin.first + row
                pull = self.psi.jastrow[e].gradient
                gamma = own.spin.gamma[row]
                own.orbitals.add(e, self.psi.positions[e], pull, gamma, own.gamma_change[row])

    @method
    def change_gamma(self) -> None:
        """Fill `gamma_change`, given `inverse_change`."""


class ManyDeterminantsGradients(DeterminantGradients):
    """The table method, run on dual numbers."""

    strings: list[DualStrings]
    rows: list[_DualRows]

    @method
    def change_gamma(self) -> None:
        for s in range(2):
            _fill_dual_table(self.spins[s], self.strings[s])
            expand_minors(self.strings[s], 0, len(self.strings[s].minors))
        for s in range(2):
            sum_other_spin(self.strings[s], self.strings[1 - s])
            differentiate(self.strings[s])
            _fill_gamma_change(self.spins[s], self.strings[s], self.rows[s])


@kernel
def fill_action(gradients: DeterminantGradients) -> None:
    """With the kinetic part of B Phi."""
    for s in range(2):
        spin = gradients.spins[s].spin
        action = gradients.spins[s].action
        for e in range(len(action)):
            pull = gradients.psi.jastrow[spin.first + e].gradient
            for j in range(len(action[e])):
                orbital = spin.table[e, j]
                action[e, j] = -0.5 * orbital.laplacian - dot(pull, orbital.gradient)


@kernel
def _of_electron(gradients: DeterminantGradients, e: int) -> SpinGradients:
    return gradients.spins[int(e >= gradients.spins[1].spin.first)]


@kernel
def _times_transpose(a: LaneTable, b: LaneTable, out: LaneTable) -> None:
    """out[i, j] = sum_k a[i, k] b[j, k], with i, j and k below the length of `out`."""
    n = len(out)
    for first in range(0, n, _TOGETHER):
        for j in range(n):
            sums = lane_registers(1, _TOGETHER)[0]
            for k in range(n):
                for i in range(_TOGETHER):
                    sums[i] += a[min(first + i, n - 1), k] * b[j, k]
            for i in range(_TOGETHER):
                out[min(first + i, n - 1), j] = sums[i]


@kernel
def _change_inverse(own: SpinGradients) -> None:
    inverse = own.spin.inverse
    for e in range(len(inverse)):
        for j in range(len(inverse)):
            own.transposed[j, e] = -inverse[e, j]
    _times_transpose(inverse, own.action, own.product)
    _times_transpose(own.product, own.transposed, own.inverse_change)


@kernel
def _fill_dual_table(own: SpinGradients, strings: DualStrings) -> None:
    """T = A^-1 Phi, and its change."""
    spin = own.spin
    t = strings.t
    n = len(t)
    for i in range(n):
        for a in range(len(t[i])):
            total = zero_of(t)
            for e in range(n):
                inverse = dual(spin.inverse[e, i], own.inverse_change[e, i])
                total += inverse * dual(spin.table[e, n + a].value, own.action[e, n + a])
            t[i, a] = total


@kernel
def _fill_gamma_change(own: SpinGradients, strings: DualStrings, rows: _DualRows) -> None:
    for e in range(len(rows.inverse)):
        for j in range(len(rows.inverse)):
            rows.inverse[j] = dual(own.spin.inverse[e, j], own.inverse_change[e, j])
        fill_gamma(rows.gamma, rows.inverse, strings)
        for j in range(len(rows.gamma)):
            own.gamma_change[e, j] = rows.gamma[j].change


def gradients_of_spins(trial: Trial, up: Spin, down: Spin, out: Gradients) -> list[SpinGradients]:
    single = len(trial.expansion.space) == 1
    of_up = orbital_gradients(trial.system, trial.orbitals_in_use(0), single, out)
    of_down = of_up
    if down.orbitals is not up.orbitals:
        of_down = orbital_gradients(trial.system, trial.orbitals_in_use(1), single, out)
    return [_spin_gradients(up, of_up, single), _spin_gradients(down, of_down, single)]


def determinant_gradients(trial: Trial, psi: Psi, out: Gradients) -> DeterminantGradients:
    assert isinstance(psi.antisymmetric, Determinant)
    up, down = psi.antisymmetric.spins
    spins = gradients_of_spins(trial, up, down, out)
    if len(trial.expansion.space) == 1:
        return DeterminantGradients(psi=psi, spins=spins)
    return ManyDeterminantsGradients(
        psi=psi,
        spins=spins,
        strings=[DualStrings(**string_fields(Dual, trial.expansion, s)) for s in range(2)],
        rows=[
            _DualRows(inverse=zeros(Dual, len(spin.inverse)), gamma=zeros(Dual, len(spin.trial)))
            for spin in (up, down)
        ],
    )


def _spin_gradients(spin: Spin, orbitals: OrbitalGradients, single: bool) -> SpinGradients:
    n = len(spin.inverse)
    m = len(spin.trial)
    inverse_change = zeros(Lanes, n, n)
    return SpinGradients(
        spin=spin,
        orbitals=orbitals,
        action=zeros(Lanes, n, m),
        inverse_change=inverse_change,
        gamma_change=inverse_change if single else zeros(Lanes, n, m),
        product=zeros(Lanes, n, n),
        transposed=zeros(Lanes, n, n),
    )
