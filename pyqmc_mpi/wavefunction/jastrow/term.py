"""What every term of the Jastrow factor offers, as data and as a kernel."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pyqmc_mpi.simd import Bundle, JetList, LaneList, Lanes, Vector, VectorList, method
from pyqmc_mpi.system import Floats, System


class TermKernel(Bundle):
    """A term U of J = ln(Psi / D), linear in its features. U_e is the part that has electron e."""

    positions: VectorList  # the wave function's own
    up: int

    @method
    def place(self, e: int) -> None:
        """Note that electron e has moved."""

    @method
    def partial(self, e: int, point: Vector) -> tuple[Lanes, Vector]:
        """U_e and its gradient, were electron e at `point`."""
        raise NotImplementedError

    @method
    def partial_value(self, s: int, electron: Lanes, point: Vector) -> Lanes:
        """U_e alone, where each lane names its own electron, of spin s."""
        raise NotImplementedError

    @method
    def add_derivatives(self, out: JetList) -> None:
        """Add grad_e U and lap_e U to out[e], and to the values shares that sum to U."""
        raise NotImplementedError

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        """Add each feature f to `values`, and -sum_e (lap_e f / 2 + v_e.grad_e f) to `energies`."""
        raise NotImplementedError

    @method
    def add_partial_features(
        self, s: int, electron: Lanes, point: Vector, weight: Lanes, out: LaneList
    ) -> None:
        """Add `weight` times the features of `partial_value` to `out`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A term as data. Its features' coefficients are linear in `parameters`.

    `scale` is kappa, in 1/bohr, in the variable t = 1 / (1 + kappa r) of all its functions.
    """

    scale: float
    parameters: Floats

    @abstractmethod
    def feature_map(self, system: System) -> Floats:
        """(features, parameters.size): the derivatives of the coefficients."""

    @abstractmethod
    def kernel(self, system: System, positions: VectorList) -> TermKernel: ...


def elements_of(system: System) -> tuple[list[str], list[int]]:
    """The distinct elements, and each nucleus's place among them."""
    symbols = [atom.symbol for atom in system.nuclei]
    distinct = list(dict.fromkeys(symbols))
    return distinct, [distinct.index(symbol) for symbol in symbols]
