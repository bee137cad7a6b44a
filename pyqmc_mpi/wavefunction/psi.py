"""The trial function of one tile of walkers, Psi = exp(J) D."""

from pyqmc_mpi.simd import (
    Bundle,
    Jet,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    any_lane,
    dot,
    exp,
    jet,
    kernel,
    method,
    splat,
    where,
    zero_of,
)
from pyqmc_mpi.wavefunction.determinant import Determinant, Spin, contract
from pyqmc_mpi.wavefunction.distances import Distances
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel


class Psi(Bundle):
    """Up electrons come first in `positions`.

    After `refresh` or `end_sweep`, all that it holds is a function of the positions alone, to the
    last bit. So a walker is no more than its positions, wherever and whenever it is taken up again.

    Electron e's part of J is kept in two halves. When its turn in a sweep comes, the electrons after
    it have not moved, so `later` still holds; and those before it have, so `earlier` is then final.
    """

    positions: VectorList
    up: int
    to_electrons: Distances
    to_nuclei: Distances
    distances: list[Distances]  # those two, and any that a term with another kappa needs
    determinant: Determinant
    terms: list[TermKernel]
    earlier: JetList  # per row of the distances; it has the terms of one electron too
    later: JetList
    jastrow: JetList  # per electron: a share of J, grad J and lap J
    drift: VectorList  # grad Psi / Psi
    laplacian: LaneList  # lap Psi / Psi

    @method
    def place(self, e: int) -> None:
        """Take electron e's position as new. A `refresh` must follow."""
        spin = spin_of(self, e)[1]
        spin.orbitals.evaluate(self.positions[e], spin.table[e - spin.first])
        look_from(self, splat(e), self.positions[e])
        for k in range(len(self.distances)):
            self.distances[k].accept(e, splat(0.0) == 0.0)
        for k in range(len(self.terms)):
            self.terms[k].place(e)

    @method
    def refresh(self) -> None:
        for e in range(len(self.positions)):
            self.earlier[e] = _half(self, e, e, self.positions[e], False)
        self.end_sweep()

    @method
    def end_sweep(self) -> None:
        """Follows `begin_move`, `try_move` and `end_move` for every electron in order."""
        self.determinant.refresh()
        for e in range(len(self.positions)):
            self.later[e] = _half(self, e, e, self.positions[e], True)

    @method
    def rebuild(self) -> None:
        """Start from `positions` alone."""
        for e in range(len(self.positions)):
            self.place(e)
        self.refresh()

    @method
    def differentiate(self) -> None:
        """Fill `jastrow`, `drift` and `laplacian`."""
        for e in range(len(self.positions)):
            both = self.earlier[e] + self.later[e]
            self.jastrow[e] = jet(self.earlier[e].value, both.gradient, both.laplacian)
        for k in range(len(self.terms)):
            self.terms[k].add_cross_terms(self.jastrow)
        for e in range(len(self.positions)):
            spin, j = spin_of(self, e)[1], self.jastrow[e]
            d = contract(spin.gamma[e - spin.first], spin.table[e - spin.first])
            self.drift[e] = d.gradient + j.gradient
            mixed = dot(j.gradient, j.gradient + 2.0 * d.gradient)
            self.laplacian[e] = d.laplacian + j.laplacian + mixed

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        """The sign of Psi and ln |Psi|, after `differentiate`."""
        sign, total = self.determinant.logarithm()
        for e in range(len(self.positions)):
            total += self.jastrow[e].value
        return sign, total


@kernel
def spin_of(psi: Psi, e: int) -> tuple[int, Spin]:
    s = int(e >= psi.up)
    return s, psi.determinant.spins[s]


@kernel
def look_from(psi: Psi, electron: Lanes, point: Vector) -> None:
    """Fill the distances' trial rows, for each lane's `electron` at `point`."""
    for k in range(len(psi.distances)):
        psi.distances[k].look_from(electron, point)


@kernel
def _half(psi: Psi, e: int, row: int, point: Vector, later: bool) -> Jet:
    total = zero_of(psi.jastrow)
    for k in range(len(psi.terms)):
        total += psi.terms[k].partial(e, row, point, later)
    return total


@kernel
def begin_move(psi: Psi, e: int) -> tuple[Lanes, Vector]:
    """Electron e's part of J, and its drift, when its turn in a sweep comes."""
    s, spin = spin_of(psi, e)
    psi.determinant.prepare(s, e - spin.first)
    psi.earlier[e] = _half(psi, e, e, psi.positions[e], False)
    j = psi.earlier[e] + psi.later[e]
    d = contract(spin.gamma[e - spin.first], spin.table[e - spin.first])
    return j.value, j.gradient + d.gradient


@kernel
def try_move(psi: Psi, e: int, point: Vector, old_jastrow: Lanes) -> tuple[Lanes, Vector]:
    """Psi'/Psi and the drift, were electron e at `point`."""
    spin, trial = spin_of(psi, e)[1], psi.to_nuclei.trial
    spin.orbitals.evaluate(point, spin.trial)
    d = contract(spin.gamma[e - spin.first], spin.trial)
    look_from(psi, splat(e), point)
    psi.earlier[trial] = _half(psi, e, trial, point, False)
    j = psi.earlier[trial] + _half(psi, e, trial, point, True)
    return d.value * exp(j.value - old_jastrow), j.gradient + d.gradient / d.value


@kernel
def end_move(psi: Psi, e: int, point: Vector, accepted: Mask) -> None:
    if any_lane(accepted):
        s, spin = spin_of(psi, e)
        psi.determinant.accept(s, e - spin.first, accepted)
        psi.positions[e] = where(accepted, point, psi.positions[e])
        psi.earlier[e] = where(accepted, psi.earlier[psi.to_nuclei.trial], psi.earlier[e])
        for k in range(len(psi.distances)):
            psi.distances[k].accept(e, accepted)
        for k in range(len(psi.terms)):
            psi.terms[k].accept(e, accepted)
