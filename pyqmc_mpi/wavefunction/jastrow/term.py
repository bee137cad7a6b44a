"""What every term of the Jastrow factor offers, as data and as a kernel."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from pyqmc_mpi.simd import Bundle, JetList, LaneList, Lanes, Mask, Vector, VectorList, method
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.distances import DistanceTables

EACH_WALKER = -1  # in the place of one walker's lane: every lane has its own walker


class SpinGroup(NamedTuple):
    """Electrons of one spin, and the pair functions b that a three-body term has for them."""

    electrons: range
    first_row: int  # the k of their first b
    functions: int


class TermKernel(Bundle):
    """A term U of J = ln(Psi / D), linear in its features. U_e is the part that has electron e.

    It reads distances from their tables, where `row` is an electron's own or the trial row.
    """

    positions: VectorList  # the wave function's own
    up: int

    @method
    def place(self, e: int) -> None:
        """Note that electron e has moved, once the tables have."""

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        """The same, where it has moved to the point of the trial row, after `partial` there."""
        self.place(e)

    @method
    def refresh(self) -> None:
        """Follows `place`, and is followed by `end_sweep`."""

    @method
    def end_sweep(self) -> None:
        """Note that all electrons have had their turn."""

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        """U_e and its gradient, were electron e at `point`, when its turn in a sweep comes.

        A move asks for the electron's own row first, and then for the trial row.
        """
        raise NotImplementedError

    @method
    def values_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        """U_e of one walker, were electron e at each of `points`, which the trial row is for.

        The lanes from `count` on hold the electron's own position. Only differences from it matter.
        """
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
    def add_features_at(
        self, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
    ) -> None:
        """Add `weights` times the features of `values_at` to `out`, point by point."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A term as data. Its features' coefficients are linear in `parameters`.

    `scale` is kappa, in 1/bohr, in the variable t = 1 / (1 + kappa r) of all its functions.
    With a `cutoff`, in bohr, they are all multiplied by `radial.cutoff_function`.
    """

    scale: float
    parameters: Floats
    cutoff: float | None = None

    @property
    def inverse_square_cutoff(self) -> float:
        """1 / cutoff^2, as the kernels take it; 0 for none."""
        return 0.0 if self.cutoff is None else self.cutoff**-2

    @abstractmethod
    def feature_map(self, system: System) -> Floats:
        """(features, parameters.size): the derivatives of the coefficients."""

    @abstractmethod
    def kernel(self, tables: DistanceTables) -> TermKernel: ...


def elements_of(system: System) -> tuple[list[str], list[int]]:
    """The distinct elements, and each nucleus's place among them."""
    symbols = [atom.symbol for atom in system.nuclei]
    distinct = list(dict.fromkeys(symbols))
    return distinct, [distinct.index(symbol) for symbol in symbols]
