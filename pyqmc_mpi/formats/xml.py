"""XML files of other programs, as trees that can refer to nothing outside the file."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pyqmc_mpi.system import Floats


def parse_xml(text: str) -> Element:
    """Raises ValueError. Entities, which can expand without end, need a DOCTYPE."""
    if "<!DOCTYPE" in text:
        raise ValueError("its XML has a DOCTYPE, which is not allowed")
    try:
        return ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise ValueError(f"its XML is not well formed: {error}") from None


def child(parent: Element, path: str) -> Element:
    if (found := parent.find(path)) is None:
        raise ValueError(f"<{parent.tag.rpartition('}')[2]}> has no <{path}>")
    return found


def numbers(text: str | None) -> Floats:
    """Those between spaces, with E or Fortran's D before an exponent."""
    values = np.array((text or "").lower().replace("d", "e").split(), dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("a number is NaN or infinite")
    return values
