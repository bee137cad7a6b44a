"""What a run or a job has to tell, as plain data. It becomes the log's text, or an HTML page."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from numpy.typing import ArrayLike

from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import EV_PER_HARTREE, System

Row = tuple[str, ...]
Table = list[Row]  # its headings come first
# CODATA 2018, with the thermochemical calorie.
_PER_HARTREE = {"hartree": 1.0, "eV": EV_PER_HARTREE, "kcal/mol": 627.5094740631}
UNFINISHED = {
    "running": "it is running, or was killed",
    "stopped": "it was stopped, and can be resumed",
    "failed": "it failed",
}


class Curve(NamedTuple):
    """`form` is Matplotlib's marker and line, as in "o-"."""

    x: ArrayLike
    y: ArrayLike
    form: str
    colour: str = "blue"
    label: str = ""
    errors: ArrayLike | None = None

    @classmethod
    def through(cls, x: ArrayLike, estimates: Sequence[Estimate], *style: Any) -> Self:
        curve = cls(x, [estimate.value for estimate in estimates], *style)
        return curve._replace(errors=[estimate.error for estimate in estimates])


class Plot(NamedTuple):
    title: str
    xlabel: str
    ylabel: str
    curves: list[Curve]
    yscale: str = "linear"


@dataclass
class Report:
    """The text leaves out the `title`, `facts` and `input`, and the `plots` by their headings."""

    title: str
    facts: list[str]
    conclusion: str
    warnings: list[str]
    tables: list[Table]
    notes: list[str] = field(default_factory=list)
    plots: dict[str, Plot] = field(default_factory=dict)
    equation: str = ""
    input: str = ""

    def text(self) -> str:
        tables = [line for table in self.tables for line in (*_aligned(table), "")]
        warnings = [f"WARNING: {warning}" for warning in self.warnings]
        equation = [f"Reaction: {self.equation}"] if self.equation else []
        return "\n".join([*tables, *self.notes, *warnings, *equation, self.conclusion])


def _aligned(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def caveat(warnings: list[str]) -> str:
    """The end of the line that gives an answer."""
    return "; see the warnings" if warnings else ""


def scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(factor * estimate.value, factor * estimate.error)


def in_all_units(energy: Estimate) -> str:
    return " = ".join(f"{scaled(energy, factor)} {unit}" for unit, factor in _PER_HARTREE.items())


def atom_names(system: System) -> list[str]:
    """As in O1, H2, H3."""
    return [f"{'X' if a.ghost else a.symbol}{k}" for k, a in enumerate(system.atoms, 1)]


def vector_table(title: str, system: System, values: Any, errors: Any) -> Table:
    """A row for each atom, from `values` and `errors` (atoms, 3)."""
    rows = zip(atom_names(system), values, errors, strict=True)
    body = [(name, *map(str, map(Estimate, value, error))) for name, value, error in rows]
    return [(title, "x", "y", "z"), *body]
