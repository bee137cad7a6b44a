"""A mapping from a Python program as plain data, under the same limits as a file."""

import itertools
import os
from collections.abc import Iterator, Mapping

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_NESTING, MAX_VALUES
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.yaml_tree import TOO_DEEP, TOO_MANY_VALUES

_LARGEST_INTEGER = 10**100


def plain_data(mapping: object) -> object:
    """A copy that holds only what YAML can, with paths as text and arrays as lists."""
    return _plain(mapping, (), itertools.count(1))


def _plain(value: object, key: Key, counter: Iterator[int]) -> object:
    if len(key) > MAX_NESTING:
        raise InputError(TOO_DEEP, key[:3])
    if next(counter) > MAX_VALUES:
        raise InputError(TOO_MANY_VALUES, key[:3])
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): _plain(v, (*key, str(k)), counter) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, (*key, index), counter) for index, item in enumerate(value)]
    return _scalar(value, key)


def _scalar(value: object, key: Key) -> object:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
        raise InputError("the number is too large.", key)
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise InputError(
        f"expected text, a number, a list or a mapping, found {type(value).__name__}.", key
    )
