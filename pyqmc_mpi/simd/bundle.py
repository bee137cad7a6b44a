"""Dataclasses that kernels can use: their fields, and their methods marked with `@method`.

A kernel sees a bundle as one pointer to a table of its fields. Methods are called through the
class's table of addresses, so a subclass may override them, and each is compiled once, apart from
its callers, when it is first reached. A run thus compiles only the physics that it uses.
"""

import ctypes
import functools
import inspect
import struct
import typing
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, cast, dataclass_transform

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model

from pyqmc_mpi.simd.annotations import fixed_extent, numba_type
from pyqmc_mpi.simd.compiler import Function, machine_code, pending_errors
from pyqmc_mpi.simd.views import ViewType, make_view

_WORD = ir.IntType(64)
_C_TYPES = {types.float64: ctypes.c_double, types.boolean: ctypes.c_bool}
_RESOLVER = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


class BundleType(types.Type):
    def __init__(self, owner: Any) -> None:
        self.owner = owner
        super().__init__(f"{owner.__module__}.{owner.__qualname__}")


@register_model(BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


class _Field(NamedTuple):
    """A field's Numba type, its first word in the table, and any fixed length of its last axis."""

    kind: Any
    first_word: int
    last_extent: int | None


@dataclass_transform(eq_default=False, frozen_default=True, kw_only_default=True)
class Bundle:
    """Fields are numbers, views, bundles or lists of bundles. Only the views' contents change.

    `Annotated[LaneTable, 4]` fixes a view's last extent, which saves arithmetic on its addresses.
    """

    numba_type: ClassVar[BundleType]
    _table: np.ndarray[Any, Any]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclass(eq=False, frozen=True, kw_only=True, repr=False)(cls)
        cls.numba_type = BundleType(cls)

    def __post_init__(self) -> None:
        """Pack the table of 64-bit words: the address of the methods' table, then each field."""
        owner: Any = type(self)
        table = [_addresses(owner)[0].ctypes.data]
        address_lists = []  # kept, since the table points into them
        for name, field in _layout(owner).items():
            value = getattr(self, name)
            if isinstance(value, list):
                value = np.array([item._table.ctypes.data for item in value], dtype=np.int64)
                address_lists.append(value)
            table += _field_words(name, field, value)
        self.__dict__.update(_table=np.array(table, dtype=np.int64), _address_lists=address_lists)


def _field_words(name: str, field: _Field, value: Any) -> list[int]:
    if field.kind == types.float64:
        return list(struct.unpack("q", struct.pack("d", value)))
    words = _arguments(field.kind, value)
    if field.last_extent not in (None, words[-1]):
        raise TypeError(
            f"the last axis of {name} has {words[-1]} elements, not {field.last_extent}"
        )
    return words


def _arguments(kind: Any, value: Any) -> list[Any]:
    """What stands for `value` in machine code: a view's address and shape, or else one word."""
    if isinstance(kind, ViewType):
        return kind.words(value)
    if isinstance(kind, BundleType):
        return [value._table.ctypes.data]
    return [value]


def _word_count(kind: Any) -> int:
    return 1 + kind.ndim if isinstance(kind, ViewType) else 1


@functools.cache
def _layout(owner: Any) -> dict[str, _Field]:
    """The fields by name. Those of a base class come first, so its kernels can read a subclass."""
    layout = {}
    word = 1
    for field in fields(owner):
        kind = numba_type(field.type, _scalar_of(owner))
        layout[field.name] = _Field(kind, word, fixed_extent(field.type))
        word += _word_count(kind)
    return layout


def _scalar_of(owner: type) -> type | None:
    """The `Dual` of `class DualStrings(Strings[Dual])`; None where the base is not generic."""
    arguments = [typing.get_args(base) for base in getattr(owner, "__orig_bases__", ())]
    return next((given[0] for given in arguments if given), None)


@functools.cache
def _slots(owner: type) -> dict[str, int]:
    """Each method's place in the table of addresses. A base class's methods come first."""
    members = [item for base in reversed(owner.__mro__) for item in vars(base).items()]
    names = dict.fromkeys(name for name, member in members if isinstance(member, _Method))
    return {name: slot for slot, name in enumerate(names, start=1)}


@functools.cache
def _addresses(owner: type) -> tuple[np.ndarray[Any, Any], Any]:
    """The table of addresses, empty but for word 0: the call-back that fills a slot."""
    names = {slot: name for name, slot in _slots(owner).items()}
    table = np.zeros(len(names) + 1, dtype=np.int64)

    @_RESOLVER
    def resolve(slot: int) -> int:
        try:
            table[slot] = getattr(owner, names[slot]).address
        except BaseException as error:  # cannot cross machine code; _Method raises it again
            pending_errors.append(error)
        return int(table[slot])

    table[0] = ctypes.cast(resolve, ctypes.c_void_p).value or 0
    return table, resolve


class _Method:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner = owner

    def __get__(self, instance: Bundle | None, owner: type) -> Any:
        return self if instance is None else functools.partial(self._call, instance)

    @functools.cached_property
    def signature(self) -> Any:
        hints = typing.get_type_hints(self.function, include_extras=True)
        names = list(inspect.signature(self.function).parameters)[1:]
        kinds = [numba_type(hints[name]) for name in names]
        return numba_type(hints["return"])(BundleType(self.owner), *kinds)

    @functools.cached_property
    def address(self) -> int:
        return machine_code(self.function, self.function.__qualname__, lambda: self.signature)

    @functools.cached_property
    def _entry(self) -> Any:
        words: list[Any] = []
        for kind in self.signature.args:
            words += [_C_TYPES.get(kind, ctypes.c_int64)] * _word_count(kind)
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *words)
        return prototype(self.address)

    def _call(self, *values: Any) -> None:
        """From Python: takes numbers, arrays and bundles, and returns nothing."""
        if self.signature.return_type != types.none:
            raise TypeError(f"{self.function.__qualname__} can only be called from a kernel")
        pairs = zip(self.signature.args, values, strict=True)
        words = [word for kind, value in pairs for word in _arguments(kind, value)]
        unused = ctypes.byref(ctypes.c_int64())
        if self._entry(unused, unused, *words) not in (0, -2):  # Numba's codes for a return
            if pending_errors:
                raise pending_errors.pop()
            raise RuntimeError(f"the kernel {self.function.__qualname__} failed")


def method(function: Function) -> Function:
    """Marks a method of a bundle as a kernel. Its annotations give its signature."""
    return cast(Function, _Method(function))


def _word(builder: ir.IRBuilder, table: ir.Value, index: int) -> ir.Value:
    word = builder.load(cgutils.gep_inbounds(builder, table, index))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))  # hoisted out of loops
    return word


def _lower_call(slot: int, context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
    addresses = builder.inttoptr(_word(builder, args[0], 0), _WORD.as_pointer())
    place = cgutils.gep_inbounds(builder, addresses, slot)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(place))):
        resolver = ir.FunctionType(_WORD, [_WORD]).as_pointer()
        found = builder.call(builder.inttoptr(builder.load(addresses), resolver), [_WORD(slot)])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
            context.call_conv.return_exc(builder)
    kind = context.call_conv.get_function_type(sig.return_type, sig.args)
    callee = builder.inttoptr(builder.load(place), kind.as_pointer())
    retptr = cgutils.alloca_once(builder, kind.args[0].pointee)
    flat = context.get_arg_packer(sig.args).as_arguments(builder, args)
    status = builder.call(callee, [retptr, builder.function.args[1], *flat])
    # Of Numba's status codes only -1, an exception in Python, can come back from a kernel.
    with cgutils.if_unlikely(builder, builder.icmp_signed("==", status, status.type(-1))):
        context.call_conv.return_exc(builder)
    return context.get_returned_value(builder, sig.return_type, builder.load(retptr))


@functools.cache
def _bound_method(kind: BundleType, name: str) -> Any:
    declared = getattr(kind.owner, name).signature

    class Template(AbstractTemplate):
        key = (kind.name, name)

        def generic(self, args: Any, keywords: Any) -> Any:
            return declared.replace(args=declared.args[1:], recvr=kind)

    lower = functools.partial(_lower_call, _slots(kind.owner)[name])
    lower_builtin(Template.key, kind, *declared.args[1:])(lower)
    return types.BoundFunction(Template, kind)


@infer_getattr
class _Members(AttributeTemplate):
    key = BundleType

    def generic_resolve(self, kind: BundleType, name: str) -> Any:
        if name in _slots(kind.owner):
            return _bound_method(kind, name)
        field = _layout(kind.owner).get(name)
        return field.kind if field else None


@lower_getattr_generic(BundleType)
def _lower_field(context: Any, builder: Any, owner: BundleType, table: Any, name: str) -> ir.Value:
    kind, first, last = _layout(owner.owner)[name]
    word = _word(builder, table, first)
    if isinstance(kind, ViewType):
        shape = [_word(builder, table, first + 1 + axis) for axis in range(kind.ndim)]
        if last is not None:
            shape[-1] = _WORD(last)
        return make_view(builder, builder.inttoptr(word, cgutils.voidptr_t), shape)
    if isinstance(kind, BundleType):
        return builder.inttoptr(word, _WORD.as_pointer())
    if kind == types.float64:
        return builder.bitcast(word, ir.DoubleType())
    return context.cast(builder, word, types.int64, kind)
