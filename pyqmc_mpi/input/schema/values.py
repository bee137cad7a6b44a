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
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_AMOUNT = r"\d{1,9}(?:\.\d{1,9})?"
_TIME_FORMS = (
    r"(?:(?P<h>\d{1,9}):(?=[0-5]?\d:))?(?P<m>\d{1,9}):(?P<s>[0-5]?\d)",
    r"(?P<d>\d{1,9})-(?P<h>\d{1,2})(?::(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d))?)?",
    rf"(?:(?P<d>{_AMOUNT}) ?d(?:ays?)? ?)?(?:(?P<h>{_AMOUNT}) ?h(?:ours?|rs?)? ?)?"
    rf"(?:(?P<m>{_AMOUNT}) ?m(?:in(?:ute)?s?)? ?)?(?:(?P<s>{_AMOUNT}) ?s(?:ec(?:ond)?s?)?)?",
)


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


def parse_duration(text: object) -> float:
    """Seconds in MM:SS, HH:MM:SS, D-HH[:MM[:SS]], 90s, 30m, 12h, 2d, 1h30m or a bare number.

    The error raised is both an InputError and a ValueError, so this serves as an argparse type.
    """
    for form in _TIME_FORMS:
        match = re.fullmatch(form, str(text).strip().lower(), re.ASCII)
        if match and match[0]:
            return sum(float(n) * _SECONDS[unit] for unit, n in match.groupdict("0").items())
    try:
        seconds = to_real(text)
    except BadValueError:
        raise BadValueError(
            f"expected a time, found {show(text)}. "
            "Write seconds, MM:SS, HH:MM:SS, D-HH:MM:SS, or a unit as in 90s, 30m or 12h."
        ) from None
    if seconds < 0:
        raise BadValueError(f"a time cannot be negative, found {show(text)}.")
    return seconds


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
