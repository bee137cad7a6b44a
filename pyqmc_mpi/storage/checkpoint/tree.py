"""Nested run state in an HDF5 group, with types and bits kept and nothing pickled.

An array is a dataset at the path of its keys, such as `stages/0/energy`. Everything else is one
JSON text, the dataset `$outline`: an HDF5 object for each number would cost a hundred times more.
In the outline {"$array": path} stands for an array, and {"$float": hex} for the bits of a NaN or
an infinity. Keys are percent-encoded, so none can hold a `/` or a `$`. An array that is in the
tree several times, as an expansion's determinants are, is stored once and comes back as one.
"""

import hashlib
import json
import math
import struct
from typing import Any, TypeAlias
from urllib.parse import quote, unquote

import h5py
import numpy as np
from numpy.typing import NDArray

# Values: arrays of numbers, int, float, bool, str, None, trees, and lists of any of these.
# A tuple comes back as a list, and a NumPy scalar as the Python number.
Tree: TypeAlias = dict[str, Any]
Arrays: TypeAlias = dict[str, NDArray[Any]]

_OUTLINE = "$outline"
_EMPTY_KEY = "%"


class DamagedError(ValueError):
    """What was read is not what was written."""


def write_tree(group: h5py.Group, tree: Tree) -> None:
    """Store `tree` and its checksum in `group`, which may be a file's root."""
    arrays: Arrays = {}
    outline = json.dumps(_flatten(tree, "", arrays)).encode()
    for path, array in arrays.items():
        group.create_dataset(path, data=array)
    # Fixed-length strings: HDF5 keeps the others in a heap that it reads without any check.
    dataset = group.create_dataset(_OUTLINE, data=np.bytes_(outline))
    dataset.attrs["sha256"] = np.bytes_(_digest(outline, arrays))


def read_tree(group: h5py.Group) -> Tree:
    """The tree that `write_tree` stored. Raises DamagedError, a ValueError, if it has changed."""
    dataset = group[_OUTLINE]
    outline = bytes(dataset[()])
    arrays: Arrays = {}

    def restore(node: dict[str, Any]) -> Any:
        if "$array" in node:
            if (path := node["$array"]) not in arrays:
                arrays[path] = group[path][...]
            return arrays[path]
        if "$float" in node:
            return struct.unpack(">d", bytes.fromhex(node["$float"]))[0]
        return {"" if name == _EMPTY_KEY else unquote(name): item for name, item in node.items()}

    try:
        tree: Tree = json.loads(outline, object_hook=restore)
    except (ValueError, KeyError) as error:
        raise DamagedError("its run state cannot be read") from error
    if _digest(outline, arrays) != dataset.attrs["sha256"]:
        raise DamagedError("the checksum of its run state does not match")
    return tree


def checksum(tree: Tree) -> bytes:
    """Trees that are stored alike have the same one. Their files differ by a time stamp."""
    arrays: Arrays = {}
    outline = json.dumps(_flatten(tree, "", arrays)).encode()
    return _digest(outline, arrays)


def _flatten(value: Any, path: str, arrays: Arrays) -> Any:
    """`value` as plain JSON data; its arrays are added to `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        named = {_encode_key(key): item for key, item in value.items()}
        return {name: _flatten(item, f"{path}{name}/", arrays) for name, item in named.items()}
    if isinstance(value, list | tuple):
        return [_flatten(item, f"{path}{index}/", arrays) for index, item in enumerate(value)]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        first = next((name for name, array in arrays.items() if array is value), path[:-1])
        arrays[first] = value
        return {"$array": first}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": struct.pack(">d", value).hex()}
    if value is None or isinstance(value, int | float | str):
        return value
    raise TypeError(f"cannot store {path[:-1]}: {type(value).__name__} {value!r:.60}")


def _encode_key(key: object) -> str:
    if not isinstance(key, str):
        raise TypeError(f"cannot store the key {key!r}: it is not a string")
    return quote(key, safe="").replace(".", "%2E") or _EMPTY_KEY


def _digest(outline: bytes, arrays: Arrays) -> bytes:
    digest = hashlib.sha256(outline)
    for array in arrays.values():
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest().encode()
