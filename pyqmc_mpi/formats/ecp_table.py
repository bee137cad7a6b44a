"""Pseudopotentials as tables, in QMCPACK's XML."""

from dataclasses import dataclass
from functools import lru_cache
from xml.etree.ElementTree import Element

import numpy as np

from pyqmc_mpi.formats.xml import child, numbers, parse_xml
from pyqmc_mpi.system import ELEMENTS, Floats

_LETTERS = "spdfgh"
_HARTREES = {"hartree": 1.0, "rydberg": 0.5}
_FEWEST_POINTS = 20
_COULOMB_TAIL = 1e-4  # hartree, by which a channel may miss -Z/r at the table's end
_UNSUPPORTED = {
    "semilocal/vps_so": "spin-orbit tables, and spin-orbit coupling is not supported. For the "
    "scalar-relativistic potential, use the AREP file, or delete the <vps_so> elements",
    "L2": "an L2 term, which is not supported. Use the semilocal form of this potential",
    "local": "a separate <local> table, which is not supported. Give it as a <vps> channel",
    "header[@core-corrections='yes']": "a core correction, which has no meaning outside DFT. "
    "Use a potential that was made for QMC",
}


class UnsupportedTableError(Exception):
    """The message says what the file holds, and what to do."""


@dataclass(frozen=True, eq=False)
class EcpTable:
    """`channels` has r v_l(r) at the `radii`, in hartree bohr, for the v_l of a `Pseudopotential`.

    So each goes to zero, and l = -1 is the local part without -Z_eff/r.
    """

    symbol: str
    valence: int
    radii: Floats
    channels: dict[int, Floats]

    @property
    def core_electrons(self) -> int:
        return ELEMENTS.index(self.symbol) + 1 - self.valence


@lru_cache(maxsize=16)  # a job asks once for each of its runs
def read_table(text: str) -> EcpTable:
    """Raises ValueError for a damaged file."""
    if "<PP_HEADER" in text:
        raise UnsupportedTableError(
            "the separable form of a potential (UPF), and QMC needs the semilocal one. Give its "
            "name, or its file in NWChem's format or in QMCPACK's XML"
        )
    root = parse_xml(text)
    for path, what in _UNSUPPORTED.items():
        if root.find(path) is not None:
            raise UnsupportedTableError(what)
    symbol, valence = _ion(child(root, "header"))
    radii = _radii(child(root, "grid"))
    semilocal = child(root, "semilocal")
    whole = _potentials(semilocal, radii)
    if any(abs(values[-1] + valence) > _COULOMB_TAIL * radii[-1] for values in whole.values()):
        raise ValueError(f"a channel does not end as -{valence}/r: check `zval` and the units")
    local = whole.pop(_local_momentum(semilocal, list(whole)))
    channels = {momentum: values - local for momentum, values in whole.items()}
    return EcpTable(symbol, valence, radii, {-1: local + valence} | channels)


def _number(element: Element, name: str) -> float:
    values = numbers(element.get(name))
    if len(values) != 1:
        raise ValueError(f"<{element.tag}> has no number `{name}`")
    return float(values[0])


def _ion(header: Element) -> tuple[str, int]:
    number = _number(header, "atomic-number")
    valence = _number(header, "zval")
    if number not in range(1, len(ELEMENTS) + 1) or valence not in range(1, int(number) + 1):
        raise ValueError(f"no atom has the number {number:g} and the valence {valence:g}")
    return ELEMENTS[int(number) - 1], int(valence)


def _radii(grid: Element) -> Floats:
    count = int(_number(grid, "npts"))
    if not _FEWEST_POINTS <= count <= 10**6 or grid.get("units", "bohr").lower() != "bohr":
        raise ValueError(f"its grid must be in bohr, with {_FEWEST_POINTS} to a million points")
    kind = grid.get("type", "log")
    if kind == "linear":
        radii = np.linspace(_number(grid, "ri"), _number(grid, "rf"), count)
    elif kind != "log":
        radii = numbers(child(grid, "data").text)
    elif grid.get("scale"):
        radii = _number(grid, "scale") * np.expm1(_number(grid, "step") * np.arange(count))
    else:
        radii = np.geomspace(_number(grid, "ri"), _number(grid, "rf"), count)
    if len(radii) != count or not (0 <= radii[0] < 0.1 and np.all(np.diff(radii) > 0)):
        raise ValueError("its grid does not rise from the nucleus")
    return radii


def _potentials(semilocal: Element, radii: Floats) -> dict[int, Floats]:
    """By l: r V_l(r), with its Coulomb tail."""
    unit = _HARTREES.get(semilocal.get("units", "hartree").lower())
    form = semilocal.get("format", "r*V")
    if unit is None or form not in ("r*V", "V"):
        raise ValueError("its `units` must be hartree or rydberg, and its `format` r*V or V")
    found = {}
    for channel in semilocal.findall("vps"):
        letter = channel.get("l", "s").lower()
        momentum = int(letter) if letter.isdigit() else _LETTERS.find(letter)
        values = numbers(child(channel, "radfunc/data").text)
        if momentum not in range(len(_LETTERS)) or momentum in found:
            raise ValueError(f"the channel {letter[:9]!r} is unknown, or is there twice")
        if len(values) != len(radii):
            raise ValueError(f"the channel {letter} has {len(values)} of {len(radii)} values")
        found[momentum] = unit * values * (radii if form == "V" else 1.0)
    return found


def _local_momentum(semilocal: Element, momenta: list[int]) -> int:
    is_plain = len(momenta) == 1 and "l-local" not in semilocal.attrib
    local = momenta[0] if is_plain else _number(semilocal, "l-local")
    if local not in momenta:
        raise ValueError(f"it has no channel for `l-local`, which is {local:g}")
    return int(local)
