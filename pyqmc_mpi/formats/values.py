"""Numbers as people write them, and the words that quote or correct a value."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

from pyqmc_mpi.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*(\.\d*)?|\.\d+)(e[+-]?\d{1,4})?", re.ASCII)
_LONGEST_NUMBER = 100


class BadValueError(InputError, ValueError):
    """A ValueError, so that pydantic adds where it arose. `key` continues from that place."""


def show(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    if value is None or value == "":
        return "nothing"
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def nearest(word: object, names: Iterable[str]) -> str | None:
    """The name that `word` is probably a slip for."""
    by_lower = {name.lower(): name for name in names}
    matches = difflib.get_close_matches(str(word)[:60].lower(), by_lower, n=1)
    return by_lower[matches[0]] if matches else None


def suggest(word: object, names: Iterable[str]) -> str:
    """The end of a message about a word that is none of `names`."""
    names = list(names)
    guess = nearest(word, names)
    choices = f"Choose from: {', '.join(names)}."
    return f"Did you mean `{guess}`? {choices}" if guess else choices


def _decimal(value: object, wanted: str) -> Decimal:
    # Fortran writes the exponent with D, Mathematica with *^, and papers use a true minus sign.
    text = str(value).strip().lower().replace("d", "e").replace("*^", "e")
    text = text.replace("\N{MINUS SIGN}", "-")
    if len(text) <= _LONGEST_NUMBER and _NUMBER.fullmatch(text):
        return Decimal(text)
    hint = ""
    if isinstance(value, str) and re.search(r"\d,\d", text):
        hint = " Write decimals with a point, and thousands with no comma."
    raise BadValueError(f"expected {wanted}, found {show(value)}.{hint}")


def to_real(value: object) -> float:
    """A finite number, such as 0.001, 1e-3 or 1.0D-3."""
    number = float(_decimal(value, "a number"))
    if not math.isfinite(number):
        raise BadValueError(f"{show(value)} is too large.")
    return number


def is_real(value: object) -> bool:
    try:
        to_real(value)
    except BadValueError:
        return False
    return True


def to_whole(value: object) -> int:
    """An integer, such as 100000, 100_000 or 1e5, read without rounding."""
    number = _decimal(value, "a whole number")
    if number.adjusted() > _LONGEST_NUMBER:
        raise BadValueError(f"{show(value)} is too large.")
    if number != number.to_integral_value():
        raise BadValueError(f"expected a whole number, found {show(value)}.")
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value):
        raise BadValueError(f"{show(value)} may mean units or thousands. Leave out the point.")
    return int(number)
