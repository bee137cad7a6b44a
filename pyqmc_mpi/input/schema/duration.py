"""Lengths of wall-clock time."""

import re

from pyqmc_mpi.formats.values import BadValueError, show, to_real

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_AMOUNT = r"\d{1,9}(?:\.\d{1,9})?"
_FORMS = (
    r"(?:(?P<h>\d{1,9}):(?=[0-5]?\d:))?(?P<m>\d{1,9}):(?P<s>[0-5]?\d)",
    r"(?P<d>\d{1,9})-(?P<h>\d{1,2})(?::(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d))?)?",
    rf"(?:(?P<d>{_AMOUNT}) ?d(?:ays?)? ?)?(?:(?P<h>{_AMOUNT}) ?h(?:ours?|rs?)? ?)?"
    rf"(?:(?P<m>{_AMOUNT}) ?m(?:in(?:ute)?s?)? ?)?(?:(?P<s>{_AMOUNT}) ?s(?:ec(?:ond)?s?)?)?",
)


def parse_duration(text: object) -> float:
    """Seconds in MM:SS, HH:MM:SS, D-HH[:MM[:SS]], 90s, 30m, 12h, 2d, 1h30m or a bare number.

    The error raised is both an InputError and a ValueError, so this serves as an argparse type.
    """
    for form in _FORMS:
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
