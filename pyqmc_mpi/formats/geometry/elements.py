"""The ways to name an atom."""

import re

from pyqmc_mpi.formats.values import BadValueError, nearest, show
from pyqmc_mpi.system import ELEMENTS

# Isotopes differ only in mass, and the nuclei are fixed.
_SYMBOLS = {symbol.lower(): symbol for symbol in ELEMENTS} | {"d": "H", "t": "H"}
_NUMBERS = {str(number): symbol for number, symbol in enumerate(ELEMENTS, 1)}
_LABEL = re.compile(r"([a-z]{1,2})(?:[-_]?\d+[a-z']?|\(\d+\))?")
_GHOST = re.compile(r"(?:ghost[-_:]?|(?:x|gh|bq)[-_:]|@)(\w+)|(?:gh|ghost)\((\w+)\)|(\w+)(?:-bq|:)")


def element(label: object) -> str:
    """The symbol meant by `he`, `HE`, `He1` or the atomic number `2`."""
    text = str(label).strip().lower()
    match = _LABEL.fullmatch(text)
    symbol = _SYMBOLS.get(match[1]) if match else _NUMBERS.get(re.sub(r"\.0*$", "", text))
    if symbol is None:
        guess = nearest(text, ELEMENTS)
        fix = f"Did you mean `{guess}`?" if guess else "Write a symbol or an atomic number."
        if text in ("x", "gh", "bq", "ghost"):
            fix = "A ghost atom names the element whose basis it carries, as in `ghost-He`."
        raise BadValueError(f"{show(label)} is not an element. {fix}")
    return symbol


def element_or_ghost(label: object) -> tuple[str, bool]:
    """The symbol, and whether the label marks a ghost as one of the common codes does."""
    ghost = _GHOST.fullmatch(str(label).strip().lower())
    return (element("".join(ghost.groups(""))), True) if ghost else (element(label), False)
