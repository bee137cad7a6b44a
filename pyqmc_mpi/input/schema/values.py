"""Single values, read as people write them.

The YAML reader hands over every scalar as text and the key decides what it means. That is why
`1e-3` is a number here, and `No` an element, although YAML 1.1 says otherwise.
"""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from pyqmc_mpi.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*(\.\d*)?|\.\d+)(e[+-]?\d{1,4})?", re.ASCII)
_LONGEST_NUMBER = 100
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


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


def as_flag(value: object) -> bool | None:
    """True or false in any of YAML's spellings; None for anything else."""
    return _FLAGS.get(str(value).strip().lower())


def _to_flag(value: object) -> bool:
    flag = as_flag(value)
    if flag is None:
        raise BadValueError(f"expected true or false, found {show(value)}.")
    return flag


def to_name(value: object) -> str:
    """Text on one line that is not empty."""
    if not isinstance(value, str) or not value.strip():
        raise BadValueError(f"expected a name, found {show(value)}.")
    if not value.strip().isprintable():
        raise BadValueError(f"{show(value)} holds a line break or a control character.")
    return value.strip()


def _to_path(value: object) -> Path:
    if isinstance(value, Path):
        return value
    # U+DC80 to U+DCFF are left: they stand for the bytes of a name that is not UTF-8.
    unusable = "[\x00-\x1f\ud800-\udc7f\udd00-\udfff]"
    if not isinstance(value, str) or not value.strip() or re.search(unusable, value.strip()):
        raise BadValueError(f"expected a path, found {show(value)}.")
    return Path(value.strip())


def to_word(value: object) -> object:
    """One of a key's choices, in any case and with - for _."""
    if not isinstance(value, str):
        return value
    return re.sub(r"[- ]", "_", unicodedata.normalize("NFKC", value).strip().lower())


def _three(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise BadValueError("expected three numbers, as in [0, 0, 1.4].")
    return value


REAL = BeforeValidator(to_real)
WHOLE = BeforeValidator(to_whole)
WORD = BeforeValidator(to_word)

Real = Annotated[float, REAL]
Flag = Annotated[bool, BeforeValidator(_to_flag)]
Name = Annotated[str, BeforeValidator(to_name)]
FilePath = Annotated[Path, BeforeValidator(_to_path)]
Point = Annotated[tuple[Real, Real, Real], BeforeValidator(_three)]
