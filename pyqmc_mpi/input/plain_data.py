"""Nested data that holds only what YAML can, within the limits of an input."""

import os
from collections.abc import Mapping

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_FILE_BYTES, MAX_NESTING, MAX_VALUES
from pyqmc_mpi.input.location import Key

TOO_DEEP = f"the nesting is deeper than the limit of {MAX_NESTING} levels."
_LARGEST_INTEGER = 10**100


class PlainData:
    """Counts the values of one input, and raises as soon as they pass a limit."""

    def __init__(self) -> None:
        self._values = 0
        self._characters = 0

    def count(self, value: object, key: Key) -> None:
        """One value, without its members."""
        self._values += 1
        self._characters += len(value) if isinstance(value, str) else 0
        if len(key) > MAX_NESTING:
            message = TOO_DEEP
        elif self._values > MAX_VALUES:
            message = f"the input holds more than the limit of {MAX_VALUES} values."
        elif self._characters > MAX_FILE_BYTES:
            message = "with any aliases written out, the input is over the limit of file size."
        else:
            return
        raise InputError(message, key[:3])

    def copy(self, value: object, key: Key) -> object:
        """Counted, with paths as text and arrays as lists."""
        self.count(value, key)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(name): self.copy(item, (*key, str(name))) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.copy(item, (*key, index)) for index, item in enumerate(value)]
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
            raise InputError("the number is too large.", key)
        if value is None or type(value) in (bool, int, float, str):
            return value
        found = type(value).__name__
        raise InputError(f"expected text, a number, a list or a mapping, found {found}.", key)
