"""The names of Slater functions, such as 1s, 2px, 3dz2 and 4f-3."""

import re

from pyqmc_mpi.formats.values import BadValueError, show, suggest
from pyqmc_mpi.input.schema.values import to_name

_SHELLS = "spdfg"
_NAMED_P = {"px": 1, "py": -1, "pz": 0}
_NAMED_D = {"dxy": -2, "dyz": -1, "dz2": 0, "dxz": 1, "dx2-y2": 2}
_NAMED_M = {"s": 0} | _NAMED_P | _NAMED_D


def slater_label(value: object) -> str:
    """The label, checked and in lower case."""
    quantum_numbers(value)
    return to_name(value).lower()


def quantum_numbers(label: object) -> tuple[int, int, int]:
    """(n, l, m) of a label."""
    text = to_name(label).lower()
    match = re.fullmatch(r"([1-9])([spdfg])(.*)", text)
    n = int(match[1]) if match else 3
    if match:
        shell, suffix = match.group(2, 3)
        momentum = _SHELLS.index(shell)
        if n <= momentum:
            message = f"{show(label)} does not exist: {shell} starts at n = {momentum + 1}."
            raise BadValueError(message)
        m = int(suffix) if re.fullmatch(r"[+-]?[0-4]", suffix) else _NAMED_M.get(shell + suffix)
        if m is not None and abs(m) <= momentum:
            return n, momentum, m
    named = [f"{n}{harmonic}" for harmonic in _NAMED_M if _SHELLS.index(harmonic[0]) < n]
    raise BadValueError(
        f"{show(label)} is not a Slater function. {suggest(text, named)} "
        "Other shells take n, l and m, as in 4f-3 or 5g+4."
    )
