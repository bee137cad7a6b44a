"""Pseudopotentials in NWChem's text format, or in QMCPACK's XML.

PySCF's parser passes whatever is not a number to eval, so a user's file never reaches it.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.ecp_table import EcpTable, UnsupportedTableError, read_table
from pyqmc_mpi.formats.text import read_text
from pyqmc_mpi.system import ELEMENTS, Pseudopotential

_CHANNELS = {"ul": -1, **{letter: momentum for momentum, letter in enumerate("spdfgh")}}
_LARGEST_FILE = 10 * 1024**2
Row = tuple[int, int, float, float]


def read_ecp_file(path: Path) -> Mapping[str, Pseudopotential | EcpTable]:
    """Every element's potential."""
    text = read_text(path, _LARGEST_FILE)
    if not text.lstrip().startswith("<"):
        return _read_nwchem(path, text)
    try:
        table = read_table(text)
    except UnsupportedTableError as error:
        raise InputError(f"{path.name} holds {error}") from None
    except ValueError as error:
        message = f"{path.name} is not a whole pseudopotential in QMCPACK's XML: {error!s:.200}"
        raise InputError(message) from None
    return {table.symbol: table}


def _read_nwchem(path: Path, text: str) -> dict[str, Pseudopotential]:
    """A row "n alpha c" means c r^(n-2) exp(-alpha r^2)."""
    table = _Table()
    for number, words in _ecp_lines(text):
        try:
            table.add(words)
        except ValueError as error:
            raise InputError(
                f"{path.name}, line {number}: {error}. An NWChem ECP has lines such as "
                "'O nelec 2', then 'O ul' or 'O s', each followed by 'power exponent coefficient'"
            ) from None
    for symbol in table.cores | table.rows:
        if symbol not in table.cores or not table.rows.get(symbol):
            missing = "terms" if symbol in table.cores else f"line '{symbol} nelec N'"
            raise InputError(f"{path.name} has no {missing} for {symbol}: complete it")
    return {s: Pseudopotential(n, np.array(table.rows[s], float)) for s, n in table.cores.items()}


class _Table:
    """The core counts and terms read so far."""

    def __init__(self) -> None:
        self.cores: dict[str, int] = {}
        self.rows: dict[str, list[Row]] = {}
        self._channel: tuple[str, int] | None = None

    def add(self, words: list[str]) -> None:
        if words[0][0].isalpha():
            self._add_heading(words[0].capitalize(), words[1:])
        elif self._channel is None or len(words) not in (3, 4):  # A fourth is spin-orbit.
            raise ValueError("expected three numbers under a channel's heading")
        else:
            exponent, coefficient = (float(word.replace("d", "e")) for word in words[1:3])
            symbol, channel = self._channel
            self.rows[symbol].append((channel, int(words[0]) - 2, exponent, coefficient))

    def _add_heading(self, symbol: str, rest: list[str]) -> None:
        if symbol not in ELEMENTS:
            raise ValueError(f"{symbol[:20]!r} is not an element")
        if len(rest) == 2 and rest[0] == "nelec":
            if symbol in self.cores:
                raise ValueError(f"{symbol} is defined twice")
            self.cores[symbol] = int(rest[1])
            self._channel = None
        elif len(rest) == 1 and rest[0] in _CHANNELS:
            self._channel = symbol, _CHANNELS[rest[0]]
            self.rows.setdefault(symbol, [])
        else:
            raise ValueError(f"expected nelec or a channel after {symbol}")


def _ecp_lines(text: str) -> list[tuple[int, list[str]]]:
    """Numbered, lower-case lines without comments, and without basis and spin-orbit blocks."""
    lines = []
    skipping = False
    for number, line in enumerate(text.lower().splitlines(), 1):
        words = line.partition("#")[0].split()
        if words and words[0] in ("ecp", "end", "basis", "so"):
            skipping = words[0] in ("basis", "so")
        elif words and not skipping:
            lines.append((number, words))
    return lines
