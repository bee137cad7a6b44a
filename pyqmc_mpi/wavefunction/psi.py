"""The trial function of one tile of walkers, Psi = exp(J) D."""

from pyqmc_mpi.simd import (
    Bundle,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    any_lane,
    dot,
    exp,
    kernel,
    method,
    splat,
    where,
    zero_of,
)
from pyqmc_mpi.wavefunction.antisymmetric import Antisymmetric
from pyqmc_mpi.wavefunction.distances import DistanceTable
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel


class Psi(Bundle):
    """Up electrons come first in `positions`.

    After `refresh` or `end_sweep`, all that it holds is a function of the positions alone, to the
    last bit. So a walker is no more than its positions, wherever and whenever it is taken up again.
    """

    positions: VectorList
    to_electrons: DistanceTable
    to_nuclei: DistanceTable
    # Those two, and any for a term with another kappa. A large system may keep none, and the two
    # then have no rows.
    distances: list[DistanceTable]
    antisymmetric: Antisymmetric
    terms: list[TermKernel]
    jastrow: JetList  # per electron: a share of J, grad J and lap J
    nodal: JetList  # per electron: grad D / D and lap D / D
    drift: VectorList  # grad Psi / Psi
    laplacian: LaneList  # lap Psi / Psi

    @method
    def place(self, e: int) -> None:
        """Take electron e's position as new. A `refresh` must follow."""
        fill_trial_distances(self, e, self.positions[e])
        for k in range(len(self.distances)):
            self.distances[k].accept(e, splat(0.0) == 0.0)
        self.antisymmetric.place(e)
        for k in range(len(self.terms)):
            self.terms[k].place(e)

    @method
    def displace(self, e: int, point: Vector, moved: Mask) -> None:
        """Put electron e at `point` in the lanes `moved`, outside a sweep.

        Ratios then hold for electron e and all later ones. All else needs a `refresh`.
        """
        _jastrow_partial(self, e, e, self.positions[e])
        fill_trial_distances(self, e, point)
        _jastrow_partial(self, e, self.to_nuclei.trial, point)
        self.antisymmetric.displace(e, point, moved)
        _accept_in_jastrow(self, e, point, moved)

    @method
    def refresh(self) -> None:
        for k in range(len(self.terms)):
            self.terms[k].refresh()
        self.end_sweep()

    @method
    def end_sweep(self) -> None:
        """Follows `begin_move`, `try_move` and `end_move` for every electron in order."""
        self.antisymmetric.refresh()
        for k in range(len(self.terms)):
            self.terms[k].end_sweep()

    @method
    def rebuild(self) -> None:
        """Start from `positions` alone."""
        for e in range(len(self.positions)):
            self.place(e)
        self.refresh()

    @method
    def differentiate(self) -> None:
        """Fill `jastrow`, `nodal`, `drift` and `laplacian`."""
        for e in range(len(self.positions)):
            self.jastrow[e] = zero_of(self.jastrow)
        for k in range(len(self.terms)):
            self.terms[k].add_derivatives(self.jastrow)
        self.antisymmetric.differentiate(self.nodal)
        for e in range(len(self.positions)):
            j = self.jastrow[e]
            d = self.nodal[e]
            self.drift[e] = d.gradient + j.gradient
            mixed = dot(j.gradient, j.gradient + 2.0 * d.gradient)
            self.laplacian[e] = d.laplacian + j.laplacian + mixed

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        """The sign of Psi and ln |Psi|, after `differentiate`."""
        sign, total = self.antisymmetric.logarithm()
        for e in range(len(self.positions)):
            total += self.jastrow[e].value
        return sign, total


@kernel
def fill_trial_distances(psi: Psi, e: int, point: Vector) -> None:
    """Fill the distances' trial rows, for electron e at `point`."""
    for k in range(len(psi.distances)):
        psi.distances[k].fill_trial(e, point)


@kernel
def fill_distances_of_walker(psi: Psi, walker: int, e: int, points: Vector) -> None:
    """The same for electron e of one walker, at a different point in each lane."""
    for k in range(len(psi.distances)):
        psi.distances[k].fill_trial_of_walker(walker, e, points)


@kernel
def _jastrow_partial(psi: Psi, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
    total = splat(0.0)
    slope = zero_of(psi.positions)
    for k in range(len(psi.terms)):
        value, gradient = psi.terms[k].partial(e, row, point)
        total = total + value
        slope = slope + gradient
    return total, slope


@kernel
def begin_move(psi: Psi, e: int) -> tuple[Lanes, Vector]:
    """Electron e's part of J, and its drift, when its turn in a sweep comes."""
    jastrow, slope = _jastrow_partial(psi, e, e, psi.positions[e])
    return jastrow, psi.antisymmetric.begin_move(e, slope)


@kernel
def try_move(psi: Psi, e: int, point: Vector, old_jastrow: Lanes) -> tuple[Lanes, Vector]:
    """Psi'/Psi and the drift, were electron e at `point`."""
    fill_trial_distances(psi, e, point)
    jastrow, slope = _jastrow_partial(psi, e, psi.to_nuclei.trial, point)
    ratio, drift = psi.antisymmetric.try_move(e, point, slope)
    return ratio * exp(jastrow - old_jastrow), drift


@kernel
def end_move(psi: Psi, e: int, point: Vector, accepted: Mask) -> None:
    if any_lane(accepted):
        psi.antisymmetric.accept(e, accepted)
        _accept_in_jastrow(psi, e, point, accepted)


@kernel
def _accept_in_jastrow(psi: Psi, e: int, point: Vector, accepted: Mask) -> None:
    psi.positions[e] = where(accepted, point, psi.positions[e])
    for k in range(len(psi.distances)):
        psi.distances[k].accept(e, accepted)
    for k in range(len(psi.terms)):
        psi.terms[k].accept(e, accepted)
