"""The types that kernels are annotated with.

They have no instances. mypy reads their operators to check the arithmetic of a kernel, and
`numba_type` turns them into the types that Numba compiles. values.py and views.py implement them.
"""

import typing
from typing import Annotated, Any, ClassVar, Protocol, TypeVar, overload

from numba.core import types

from pyqmc_mpi.simd import values
from pyqmc_mpi.simd.views import ViewType


class Mask:
    """One truth value for each walker. It cannot follow `if`: use `where` or `any_lane`."""

    numba_type: ClassVar[Any] = values.MASK

    def __and__(self, other: "Mask") -> "Mask": ...
    def __or__(self, other: "Mask") -> "Mask": ...
    def __invert__(self) -> "Mask": ...


class Lanes:
    """One number for each walker. A plain number beside it stands for the same in every lane."""

    numba_type: ClassVar[Any] = values.LANES
    __hash__: ClassVar[None]  # type: ignore[assignment]

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...
    def __neg__(self) -> "Lanes": ...
    def __abs__(self) -> "Lanes": ...
    def __lt__(self, other: "Lanes | float") -> Mask: ...
    def __le__(self, other: "Lanes | float") -> Mask: ...
    def __gt__(self, other: "Lanes | float") -> Mask: ...
    def __ge__(self, other: "Lanes | float") -> Mask: ...
    def __eq__(self, other: "Lanes | float") -> Mask: ...  # type: ignore[override]


class Dual:
    """A value and its first-order change, for each walker. Products obey the chain rule."""

    numba_type: ClassVar[Any] = values.DUAL
    value: Lanes
    change: Lanes

    def __add__(self, other: "Dual | Lanes | float") -> "Dual": ...
    def __sub__(self, other: "Dual | Lanes | float") -> "Dual": ...
    def __mul__(self, other: "Dual | Lanes | float") -> "Dual": ...
    def __truediv__(self, other: "Dual | Lanes | float") -> "Dual": ...
    def __rmul__(self, other: Lanes | float) -> "Dual": ...
    def __rtruediv__(self, other: Lanes | float) -> "Dual": ...
    def __neg__(self) -> "Dual": ...
    def __abs__(self) -> Lanes: ...


class Vector:
    """A point or a direction in space, for each walker."""

    numba_type: ClassVar[Any] = values.VECTOR
    x: Lanes
    y: Lanes
    z: Lanes

    def __add__(self, other: "Vector") -> "Vector": ...
    def __sub__(self, other: "Vector") -> "Vector": ...
    def __mul__(self, other: Lanes | float) -> "Vector": ...
    def __rmul__(self, other: Lanes | float) -> "Vector": ...
    def __truediv__(self, other: Lanes | float) -> "Vector": ...
    def __neg__(self) -> "Vector": ...


class Jet:
    """A function's value, gradient and Laplacian, for each walker. It adds and scales."""

    numba_type: ClassVar[Any] = values.JET
    value: Lanes
    gradient: Vector
    laplacian: Lanes

    def __add__(self, other: "Jet") -> "Jet": ...
    def __sub__(self, other: "Jet") -> "Jet": ...
    def __mul__(self, other: Lanes | float) -> "Jet": ...
    def __rmul__(self, other: Lanes | float) -> "Jet": ...
    def __neg__(self) -> "Jet": ...


# The same in single precision, where the lanes hold particles or orbitals of one walker. mypy sees
# no difference, so that a formula serves both. Numba refuses to mix them.
Singles = Annotated[Lanes, values.SINGLE.lanes]
SingleVector = Annotated[Vector, values.SINGLE.vector]
SingleJet = Annotated[Jet, values.SINGLE.jet]
Single = Annotated[float, types.float32]

Scalar = TypeVar("Scalar", Lanes, Dual)
"""For the determinant kernels, which serve both."""
Pack = TypeVar("Pack", Lanes, Dual, Vector, Jet)
Element = TypeVar("Element")


class ListOf(Protocol[Element]):
    """A view of one axis. In Python, a NumPy array of the layout in views.py stands for it."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Element: ...
    def __setitem__(self, index: int, value: Element | float, /) -> None: ...


class TableOf(Protocol[Element]):
    """A view of two axes."""

    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, index: int, /) -> ListOf[Element]: ...
    @overload
    def __getitem__(self, index: tuple[int, int], /) -> Element: ...
    def __setitem__(self, index: tuple[int, int], value: Element | float, /) -> None: ...


class CubeOf(Protocol[Element]):
    """A view of three axes."""

    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, index: int, /) -> TableOf[Element]: ...
    @overload
    def __getitem__(self, index: tuple[int, int], /) -> ListOf[Element]: ...
    @overload
    def __getitem__(self, index: tuple[int, int, int], /) -> Element: ...
    def __setitem__(self, index: tuple[int, int, int], value: Element | float, /) -> None: ...


LaneList = ListOf[Lanes]
LaneTable = TableOf[Lanes]
LaneCube = CubeOf[Lanes]
DualList = ListOf[Dual]
DualTable = TableOf[Dual]
VectorList = ListOf[Vector]
JetList = ListOf[Jet]
JetTable = TableOf[Jet]
FloatList = ListOf[float]
FloatTable = TableOf[float]
FloatCube = CubeOf[float]
IntList = ListOf[int]
IntTable = TableOf[int]

_AXES = {list: 1, ListOf: 1, TableOf: 2, CubeOf: 3}
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}


def numba_type(annotation: Any, scalar: type | None = None) -> Any:
    """The type that Numba compiles for an annotation, with `scalar` in the place of `Scalar`."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is Annotated:
        is_typed = isinstance(arguments[1], types.Type)
        return arguments[1] if is_typed else numba_type(arguments[0], scalar)
    if origin is tuple:
        return types.Tuple([numba_type(argument, scalar) for argument in arguments])
    if origin in _AXES:
        return ViewType(numba_type(arguments[0], scalar), _AXES[origin])
    if annotation is Scalar:
        return numba_type(scalar)
    return _NUMBERS.get(annotation) or annotation.numba_type


def fixed_extent(annotation: Any) -> int | None:
    """The 4 of `Annotated[LaneTable, 4]`, which is the length of that view's last axis."""
    notes = getattr(annotation, "__metadata__", ())
    return next((note for note in notes if isinstance(note, int)), None)
