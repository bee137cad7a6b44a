"""One line of the validation table."""

from typing import NamedTuple


class Row(NamedTuple):
    check: str
    expected: str
    measured: str
    passed: bool
