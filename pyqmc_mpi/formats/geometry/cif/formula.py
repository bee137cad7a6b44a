"""The composition that a CIF states for itself, which its atoms must have."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import gemmi

from pyqmc_mpi.formats.geometry.elements import element
from pyqmc_mpi.formats.values import BadValueError, show

_TERM = re.compile(r"([A-Z][a-z]?)(\d{1,6}(?:\.\d*)?|\.\d+)?")
_ROUNDING = 0.011  # of a count in the formula, as in Al0.67 O


@dataclass(frozen=True)
class Formula:
    """`units` is Z, if the file has it. In capitals, as in `CO`, it may have two `readings`."""

    text: str
    readings: list[dict[str, float]]
    units: int | None

    def __str__(self) -> str:
        return show(self.text) + (f" with Z = {self.units}" if self.units else "")

    @property
    def elements(self) -> set[str]:
        return {symbol for reading in self.readings for symbol in reading}

    def fits(self, counts: Mapping[str, int]) -> bool:
        """Whether a cell may hold these numbers of atoms."""
        return any(
            all(abs(counts[symbol] / units - n) < _ROUNDING for symbol, n in reading.items())
            for reading in self.readings
            if reading.keys() == counts.keys()
            for units in self._possible_units(reading, sum(counts.values()))
        )

    def _possible_units(self, reading: dict[str, float], atoms: int) -> list[float]:
        if self.units is None:
            return [atoms / sum(reading.values())]
        # Some programs write the formula of the whole cell, and the Z of its reduced formula.
        is_of_cell = all(n % self.units == 0 for n in reading.values())
        return [self.units, 1] if is_of_cell else [self.units]


def read_formula(block: gemmi.cif.Block) -> tuple[Formula | None, list[str]]:
    """The formula, if there is one, and a warning if it cannot be read."""
    text = gemmi.cif.as_string(block.find_value("_chemical_formula_sum") or "?").strip()
    if not text:
        return None, []
    words = text.strip("()").split()
    spellings = ("".join(words), "".join(word.capitalize() for word in words))
    readings = [reading for spelling in spellings if (reading := _counts(spelling))]
    if not readings:
        return None, [f"the formula {show(text)} cannot be read, so the atoms are not checked."]
    units = gemmi.cif.as_number(block.find_value("_cell_formula_units_Z") or "?")
    is_count = math.isfinite(units) and units >= 1 and units.is_integer()
    return Formula(text, readings, int(units) if is_count else None), []


def _counts(text: str) -> dict[str, float]:
    """Empty unless the text is a formula."""
    if _TERM.sub("", text):
        return {}
    counts: dict[str, float] = defaultdict(float)
    try:
        for symbol, count in _TERM.findall(text):
            counts[element(symbol)] += float(count or 1)
    except BadValueError:
        return {}
    return {symbol: count for symbol, count in counts.items() if count}
