"""What identifies a pseudopotential in a UPF file, of version 1 or 2.

The first is not XML, and the second often is not well formed, so both are searched as text.
"""

import re
from dataclasses import dataclass

from pyqmc_mpi.formats.xml import numbers
from pyqmc_mpi.system import Floats

_HARTREE_PER_RYDBERG = 0.5


@dataclass(frozen=True, eq=False)
class Upf:
    """`local` is its local potential at the `radii`, in hartree and bohr."""

    element: str
    valence: float
    radii: Floats
    local: Floats


def read_upf(text: str) -> Upf | None:
    """None for a file in another of the formats that pw.x reads. Raises ValueError."""
    text = re.sub(r"<!--.*?-->", "", text.lower().rpartition("</pp_info>")[2], flags=re.DOTALL)
    if "<pp_header" not in text:
        return None
    if "z_valence" in text:
        element = _found(r"\belement\s*(?:=\s*[\"']|>)\s*(\w*)", text)
        valence = _found(r"\bz_valence\s*(?:=\s*[\"']|>)\s*([-+.\de]+)", text)
    else:
        header = _body("pp_header", text).strip().splitlines()
        element = header[1].split()[0]
        valence = header[5].split()[0]
    charge = float(numbers(valence)[0])
    radii = numbers(_body("pp_r", text))
    if re.search(r"is_coulomb\s*(?:=\s*[\"']|>)\s*\.?t", text):
        radii = radii[radii > 0]
        return Upf(element, charge, radii, -charge / radii)
    local = _HARTREE_PER_RYDBERG * numbers(_body("pp_local", text))
    if len(local) != len(radii):
        raise ValueError(f"its potential has {len(local)} of {len(radii)} values")
    return Upf(element, charge, radii, local)


def _body(tag: str, text: str) -> str:
    return _found(rf"<{tag}(?:\s[^<>]*)?>([^<]*)</{tag}", text)


def _found(pattern: str, text: str) -> str:
    if (match := re.search(pattern, text)) is None:
        raise ValueError("a part of it is missing")
    return match[1]
