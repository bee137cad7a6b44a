"""Sums with each walker's recent weight factors undone, for estimators/control_variate.py."""

from pyqmc_mpi.drivers.propagator import Probe, add_weighted
from pyqmc_mpi.estimators.control_variate import UNDONE_TIMES
from pyqmc_mpi.estimators.series import SUMMED
from pyqmc_mpi.parallel.exact import add_exactly
from pyqmc_mpi.sampling.walkers import read_rows, write_rows
from pyqmc_mpi.simd import (
    FloatList,
    FloatTable,
    LaneList,
    Lanes,
    LaneTable,
    by_lane,
    exp,
    kernel,
    method,
    minimum,
    zeros,
)

_ORDER = 4
COLUMNS = _ORDER * len(UNDONE_TIMES)  # of a walker's history
_MAX_LOG_UNDOING = 10.0  # it keeps the sums finite where the control variate is of no use


class RecentGrowth(Probe):
    """L = sum over past steps of K(t) ln(weight factor), where t is a step's effective age.

    K(t) = exp(-x) (1 + x + x^2 / 2 + x^3 / 6) with x = 4 t / T. It is flat at first, and its area
    is T. A walker carries the four terms of L, and so need not remember any single step.
    """

    rates: FloatList  # 4 tau / T, for each of UNDONE_TIMES
    first_column: int  # of a walker's history
    terms: LaneTable  # (time, term)

    @method
    def load(self, walkers: FloatTable, first: int) -> None:
        read_rows(by_lane(self.terms), walkers, first, self.first_column)

    @method
    def measure(self, diffusion: Lanes) -> None:
        """It needs the step's weight factor, so the propagator calls `add` instead."""

    @method
    def store(self, walkers: FloatTable, first: int) -> None:
        write_rows(by_lane(self.terms), walkers, first, self.first_column)

    @method
    def add(
        self, sums: LaneTable, weight: Lanes, energy: Lanes, growth: Lanes, diffusion: Lanes
    ) -> None:
        """Sum w exp(-L), and that times E_L. `growth` is the logarithm of this step's factor."""
        for k in range(len(self.rates)):
            terms = self.terms[k]
            terms[0] += 0.5 * growth
            _age(terms, self.rates[k] * diffusion)
            terms[0] += 0.5 * growth
            logarithm = terms[0] + terms[1] + terms[2] + terms[3]
            undone = weight * exp(minimum(_MAX_LOG_UNDOING, -logarithm))
            add_exactly(sums[SUMMED + 2 * k], undone)
            add_weighted(sums[SUMMED + 2 * k + 1], undone, energy)


@kernel
def _age(terms: LaneList, x: Lanes) -> None:
    """Each term passes on to the later ones with the probabilities of Poisson's distribution."""
    stays = exp(-x)
    terms[3] = stays * (terms[3] + x * (terms[2] + 0.5 * x * (terms[1] + x * terms[0] / 3.0)))
    terms[2] = stays * (terms[2] + x * (terms[1] + 0.5 * x * terms[0]))
    terms[1] = stays * (terms[1] + x * terms[0])
    terms[0] = stays * terms[0]


def recent_growth(timestep: float, first_column: int) -> RecentGrowth:
    """`timestep` is in units of the system's time scale."""
    return RecentGrowth(
        rates=_ORDER * timestep / UNDONE_TIMES,
        first_column=first_column,
        terms=zeros(Lanes, len(UNDONE_TIMES), _ORDER),
    )
