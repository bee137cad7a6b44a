"""The fields and columns in which a geometry states its charge and spin. Prose is not read."""

import re
from typing import Literal, NamedTuple

import numpy as np

from pyqmc_mpi.formats.geometry.xyz import CHARGE_COLUMNS, Geometry, holds_moments
from pyqmc_mpi.formats.values import is_real, to_real

CHARGE_FIELDS = ("charge", "total_charge", "net_charge", "molecular_charge", "chrg", "chg")
_MULTIPLICITY_FIELDS = ("multiplicity", "spin_multiplicity", "molecular_multiplicity", "mult")
# For each field, what its number n may mean, as 2S = a n + b. `spin` has three conventions.
SPIN_FIELDS = {
    **dict.fromkeys(_MULTIPLICITY_FIELDS, ((1, -1),)),
    **dict.fromkeys(("2s", "unpaired", "uhf", "magmom"), ((1, 0),)),
    "spin": ((1, 0), (1, -1), (2, 0)),
}
_FIELD = re.compile(
    r"(?<![\w:-])(?<!nuclear )(?<!partial )(?<!point )"
    rf"""({"|".join([*CHARGE_FIELDS, *SPIN_FIELDS])})["']?\s*"""
    r"""(?:=|:(?=[\s"']*[-+]?\d{1,2}(?!\.?\d)))\s*("[^"]*"|'[^']*'|[^\s,;|)}\]]*)"""
)
_BARE_PAIR = re.compile(r"[#!\s]*([-+]?\d)[\s,]+(1?\d)\s*")
_SPEAKS_OF_STATE = re.compile(
    r"\b(?:(?:di)?(?:an|cat)ion|triplet|quartet|quintet|[2-9] unpaired|q ?= ?[-+]?[1-9]\b"
    r"|(?:charge|multiplicity)\W+[1-9]\b)|^\W*[-+0\ufffd]\d?[ \ufffd]\d\b"
)
_ROUNDING = 0.1  # of a sum over the atoms, or of a total moment


class Statement(NamedTuple):
    """The `values` that `words` may give to a key of `system`. None are whole if it is empty."""

    key: Literal["charge", "spin"]
    values: frozenset[int]
    words: str
    is_of_atoms: bool = False


def statements(geometry: Geometry) -> list[Statement]:
    text = _plain("\n".join(geometry.remarks))
    fields = [_field(*match.groups()) for match in _FIELD.finditer(text)]
    return _bare_pair(_plain(geometry.comment)) + fields + _columns(geometry)


def _plain(text: str) -> str:
    return re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text.lower())


def whole_numbers(*numbers: float) -> frozenset[int]:
    """Those that are whole but for rounding."""
    return frozenset(round(n) for n in numbers if abs(n) < 1e6 and abs(n - round(n)) < _ROUNDING)


def _field(name: str, value: str) -> Statement:
    words = f"`{name}={value:.40}`"
    value = value.strip("\"'")
    numbers = [to_real(value)] if is_real(value) else []
    if name in CHARGE_FIELDS:
        return Statement("charge", whole_numbers(*numbers), words)
    is_moment = name == "magmom"
    spins = [a * (abs(n) if is_moment else n) + b for n in numbers for a, b in SPIN_FIELDS[name]]
    return Statement("spin", whole_numbers(*spins), words, is_moment)


def _bare_pair(comment: str) -> list[Statement]:
    """The charge and the multiplicity, as Gaussian has them. A last 0 can only be 2S."""
    pair = _BARE_PAIR.fullmatch(comment)
    if pair is None:
        return []
    words = f"`{pair[1]} {pair[2]}`"
    spin = max(int(pair[2]) - 1, 0)
    return [
        Statement("charge", whole_numbers(int(pair[1])), words),
        Statement("spin", whole_numbers(spin), words),
    ]


def _columns(geometry: Geometry) -> list[Statement]:
    """As in ASE, the sums are the charge and 2S. Zeros alone are ASE's default, and say nothing."""
    found = []
    for name, rows in geometry.columns.items():
        total = np.sum(rows, axis=0)
        if name in CHARGE_COLUMNS and np.any(rows):
            words = f"`{name}` that add up to {total.sum():.4g}"
            found.append(Statement("charge", whole_numbers(total.sum()), words, is_of_atoms=True))
        elif holds_moments(name) and np.any(rows):
            size = float(np.linalg.norm(total))
            words = f"`{name}` that add up to {size:.4g}"
            found.append(Statement("spin", whole_numbers(size), words, is_of_atoms=True))
    return found


def prose_about_state(geometry: Geometry) -> str | None:
    """Words of the comment, such as `anion`, that speak of a charge or spin."""
    words = _SPEAKS_OF_STATE.search(_plain(geometry.comment[:1000]))
    return words[0].strip() if words else None
