"""What the kernels of the antisymmetric part D offer, in Psi = exp(J) D.

They speak of electrons and points alone, so D may depend on an electron in any way. Its phase is
fixed if it is complex, and every ratio and derivative is then the real part unless it says not.
"""

from pyqmc_mpi.simd import Bundle, DualList, JetList, Lanes, Mask, Vector, VectorList, method


class Antisymmetric(Bundle):
    """A sweep takes the electrons in order, and ends with `refresh`.

    The distance tables have their rows for a point before a method is told of it.
    """

    positions: VectorList  # the wave function's own

    @method
    def place(self, e: int) -> None:
        """Note that electron e has moved. A `refresh` follows."""
        raise NotImplementedError

    @method
    def refresh(self) -> None:
        """Make all that it holds a function of the positions alone, to the last bit."""
        raise NotImplementedError

    @method
    def begin_move(self, e: int, drift: Vector) -> Vector:
        """`drift` + grad_e D / D, when electron e's turn in a sweep comes."""
        raise NotImplementedError

    @method
    def try_move(self, e: int, point: Vector, drift: Vector) -> tuple[Lanes, Vector]:
        """D'/D, or its modulus if complex, and `drift` + grad_e D'/D', were e at `point`."""
        raise NotImplementedError

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        """Keep the move that was just tried, in the lanes `accepted`."""
        raise NotImplementedError

    @method
    def displace(self, e: int, point: Vector, moved: Mask) -> None:
        """A whole move outside a sweep. `ratios_at` stays right for e and all later electrons."""
        raise NotImplementedError

    @method
    def differentiate(self, out: JetList) -> None:
        """Put grad_e D / D and lap_e D / D in out[e], after `refresh`."""
        raise NotImplementedError

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        """The sign of D and ln |D|, after `refresh`."""
        raise NotImplementedError

    @method
    def begin_ratios(self, walker: int, e: int) -> None:
        """Prepare `ratios_at` for electron e of one walker."""
        raise NotImplementedError

    @method
    def ratios_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        """D'/D, were that electron at each of `points`. It may fill the tables' trial rows.

        Only the first `count` lanes matter. The others may get any finite number.
        """
        raise NotImplementedError

    @method
    def refer_ratios_to(self, walker: int, e: int, point: Vector, ratio: Lanes) -> Lanes:
        """Make `ratios_at` y give c D(y) / D(`point`), for the way back from a T-move. Gives c.

        `ratio` is what it gave at `point`. Both are the same in all lanes. A real D keeps that c.
        """
        return ratio


class ParameterDerivatives(Bundle):
    """`begin`, the quadratures and `finish` come in this order, after the local energy."""

    results: DualList  # per parameter: d ln Psi / d p, and d E_L / d p

    @method
    def begin(self) -> None:
        raise NotImplementedError

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, factors: Lanes) -> None:
        """Note that one walker's E_L holds the sum of `factors` times `ratios_at` the `points`."""
        raise NotImplementedError

    @method
    def finish(self) -> None:
        """Fill `results`."""
        raise NotImplementedError


class NuclearGradients(Bundle):
    """Adds D's part to a tile's `Gradients`. Its methods come in this order."""

    @method
    def begin(self) -> None:
        raise NotImplementedError

    @method
    def begin_quadratures(self, e: int) -> None:
        raise NotImplementedError

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, factors: Lanes) -> Vector:
        """The gradient of `factors` times `ratios_at` with respect to the `points`.

        Those with respect to all other particles are added to `by_point`, or kept for `add`.
        """
        raise NotImplementedError

    @method
    def end_quadratures(self, e: int) -> None:
        raise NotImplementedError

    @method
    def add(self) -> None:
        """Add the gradients of E_L and of ln D at a fixed Jastrow factor."""
        raise NotImplementedError
