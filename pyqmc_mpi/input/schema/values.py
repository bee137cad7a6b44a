"""Single values, read as people write them.

The YAML reader hands over every scalar as text and the key decides what it means. That is why
`1e-3` is a number here, and `No` an element, although YAML 1.1 says otherwise.
"""

import re
import unicodedata
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from pyqmc_mpi.formats.geometry.elements import element
from pyqmc_mpi.formats.values import BadValueError, show, to_real, to_whole

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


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


def element_keys(value: object) -> object:
    """A mapping by element, with its keys in their standard spelling."""
    if not isinstance(value, dict):
        return value
    if not value:
        raise BadValueError("the mapping is empty. Name an element, or leave the key out.")
    result = {}
    for key, entry in value.items():
        try:
            symbol = element(key)
        except BadValueError as error:
            raise BadValueError(str(error), (str(key),)) from None
        if symbol in result:
            raise BadValueError(f"{symbol} is named twice. Keep one entry.", (str(key),))
        result[symbol] = entry
    return result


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
