"""A geometry's text as numbered rows of fields."""

import re
from typing import NamedTuple

from pyqmc_mpi.formats.values import BadValueError


class AtomRow(NamedTuple):
    symbol: str
    position: tuple[float, float, float]
    ghost: bool


class Row(NamedTuple):
    """A line that is not blank. `number` counts all lines from 0, and is the key of its errors."""

    number: int
    text: str
    fields: list[str]

    def error(self, message: object) -> BadValueError:
        return BadValueError(str(message), (self.number,))


def split_fields(line: str) -> list[str]:
    """The columns of a line. Spaces come first, so that a decimal comma is seen and refused."""
    line = without_comment(line)
    fields = [field for word in line.replace(";", " ").split() if (field := word.strip(","))]
    return fields if len(fields) >= 4 else re.findall(r"[^\s,;]+", line)


def without_comment(line: str) -> str:
    return re.split(r"[#!]", line, maxsplit=1)[0]


def split_rows(text: str) -> list[Row]:
    """A row that holds only a `#` comment has no fields."""
    lines = enumerate(text.split("\n"))
    return [Row(number, line, split_fields(line)) for number, line in lines if line.strip()]


def is_count(field: str) -> bool:
    return re.fullmatch(r"[0-9]{1,9}", field) is not None
