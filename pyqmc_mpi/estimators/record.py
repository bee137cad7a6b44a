"""The record of one VMC or DMC series: all that its analysis and its restart need."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyqmc_mpi.estimators import relaxation
from pyqmc_mpi.estimators.series import Series
from pyqmc_mpi.system import Floats

_USUAL_RELAXATION = 1 / 0.3  # 1/hartree
_SLOWEST_OVER_MEASURED = 1.5


@dataclass(eq=False)
class Record:
    """Row k of `series` is step k; row 0 describes the walkers as they arrived."""

    walkers: int  # the population asked for
    timestep: float | None = None  # None in VMC
    branching: str | None = None
    step_size: float = 0.0  # of the proposal
    series: Series = field(default_factory=Series)
    warmup: int = 0  # the step at which warm-up ended, or at which its end is next considered
    warm: bool = False
    settled: bool = True  # False if warm-up was given up while the energy still drifted
    short_warmup: bool = False  # True if the user asked for less than the program would take
    goal: int = 0  # measured steps wanted
    core_seconds: float = 0.0  # spent on the measured steps
    observables: dict[str, Any] | None = None
    forces: dict[str, Any] | None = None
    relaxation_sums: Floats = field(default_factory=relaxation.no_sums)
    time_scale: float = 1.0  # the system's
    keeps_pockets: bool = False  # whether pure DMC holds each nodal pocket to its share
    window_sums: Floats = field(default_factory=lambda: np.zeros(4))  # see window.py
    jastrow_changes: Floats | None = None  # (snapshots, directions of `Trial.jastrow_noise`)

    @property
    def kind(self) -> str:
        return "vmc" if self.timestep is None else "dmc"

    @property
    def step(self) -> int:
        return len(self.series) - 1

    @property
    def measured(self) -> Floats:
        """The rows of the steps after the warm-up."""
        first = self.warmup + 1 if self.warm else len(self.series)
        return self.series.rows[first:]

    @property
    def has_reached_goal(self) -> bool:
        return self.warm and len(self.measured) >= self.goal

    @property
    def relaxation_time(self) -> float | None:
        """In 1/hartree; None in VMC, and until it has been measured."""
        return relaxation.relaxation_time(self.relaxation_sums, self.time_scale)

    @property
    def relaxation_factor(self) -> float:
        """The relaxation time over that of a gap of 0.3 hartree, but at least `time_scale`.

        Default times, such as that of the warm-up, assume that gap and are scaled by this factor.
        """
        return max((self.relaxation_time or 0.0) / _USUAL_RELAXATION, self.time_scale)

    @property
    def slowest_time(self) -> float:
        """In 1/hartree, with a margin, since `relaxation_time` is only a lower bound."""
        usual = _USUAL_RELAXATION * self.time_scale
        return _SLOWEST_OVER_MEASURED * (self.relaxation_time or usual)

    def share_to_come(self, time: float) -> float:
        """What a relaxing quantity will still change, over its change in the last `time`."""
        return 1 / math.expm1(min(time / self.slowest_time, 100.0))

    def to_tree(self) -> dict[str, Any]:
        return vars(self) | {"series": self.series.rows}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Record":
        plain = {name: value for name, value in tree.items() if name != "series"}
        return cls(series=Series(tree["series"]), **plain)


def abscissae(records: list[Record]) -> tuple[str, list[float]]:
    """The name of the variable in which a stage is extrapolated, and its value for each series."""
    if len({record.walkers for record in records}) > 1:
        return "inverse_walkers", [1 / record.walkers for record in records]
    return "timestep", [record.timestep or 0.0 for record in records]
