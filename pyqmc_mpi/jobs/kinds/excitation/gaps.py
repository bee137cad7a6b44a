"""An excitation energy with what characterises it, as results.json and the report have it."""

import math
from dataclasses import dataclass
from typing import Any

from pyqmc_mpi.jobs.kinds.excitation.states import State
from pyqmc_mpi.results.lower_states import overlap_entries
from pyqmc_mpi.results.report import Row, Table, scaled
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import EV_PER_HARTREE

_STATES = "State", "Main configuration", "Weight", "Hartree", "eV", "Oscillator strength"
_TRANSITIONS = "VMC, from the ground state", "Overlap", "Dipole x", "y", "z"
_ZERO = {"value": 0.0, "error": 0.0}
_FORBIDDEN_BY_SPIN: dict[str, Any] = {
    "overlap": _ZERO,
    "dipole": {"value": [0.0] * 3, "error": [0.0] * 3},
    "square": _ZERO,
}


@dataclass(frozen=True)
class Gap:
    """The `energy` of a `state` above the ground state, in hartree, and the runs of both."""

    state: State
    energy: Estimate
    ground: Summary
    excited: Summary

    @property
    def in_electronvolts(self) -> Estimate:
        return scaled(self.energy, EV_PER_HARTREE)

    @property
    def transition(self) -> dict[str, Any]:
        return self.state.transition or _FORBIDDEN_BY_SPIN

    @property
    def oscillator_strength(self) -> Estimate:
        """f = 2/3 gap |mu|^2, summed over the upper level and averaged over the lower one."""
        gap = self.energy
        square = Estimate(**self.transition["square"])
        is_atom = len(self.ground.system.atoms) == 1
        factor = (
            2 / 3 * level_factor(self.ground.tree["state"], self.excited.tree["state"], is_atom)
        )
        error = math.hypot(gap.value * square.error, gap.error * square.value)
        return Estimate(factor * gap.value * square.value, factor * error)

    @property
    def weight(self) -> float:
        return float(_main_configuration(self.excited)["weight"])

    @property
    def configuration(self) -> str:
        """The change from one main configuration to the other, as in 1b1 -> 4a1."""
        before = _main_configuration(self.ground)["occupations"]
        after = _main_configuration(self.excited)["occupations"]
        if before == after:
            return "as the ground state"
        return f"{_surplus(before, after)} -> {_surplus(after, before)}"

    def entry(self) -> dict[str, Any]:
        state = self.state
        return vars(self.energy) | {
            "species": state.name,
            "label": state.label,
            **state.model_dump(include={"spin", "irrep", "root"}),
            "configuration": self.configuration,
            "weight": self.weight,
            "overlap": self.transition["overlap"],
            "transition_dipole": self.transition["dipole"],
            "oscillator_strength": self.oscillator_strength,
            "overlaps": overlap_entries(self.excited.tree),
        }


def _main_configuration(run: Summary) -> Any:
    return run.tree["state"]["main_configuration"]


def _surplus(more: dict[str, int], fewer: dict[str, int]) -> str:
    counts = {name: count - fewer.get(name, 0) for name, count in more.items()}
    return " ".join(name + (f"^{n}" if n > 1 else "") for name, n in counts.items() if n > 0)


def gap_tables(gaps: list[Gap]) -> list[Table]:
    """Any transitions that spin allows, and then the states."""
    allowed = [_transition_row(gap) for gap in gaps if gap.state.transition]
    states = [_STATES, *map(_state_row, gaps)]
    return [[_TRANSITIONS, *allowed], states] if allowed else [states]


def _transition_row(gap: Gap) -> Row:
    dipole = gap.transition["dipole"]
    components = map(Estimate, dipole["value"], dipole["error"])
    return (gap.state.label, str(Estimate(**gap.transition["overlap"])), *map(str, components))


def _state_row(gap: Gap) -> Row:
    strength = gap.oscillator_strength
    return (
        gap.state.label,
        gap.configuration,
        f"{gap.weight:.0%}",
        str(gap.energy),
        str(gap.in_electronvolts),
        str(strength) if strength.error else "0, by spin",
    )


def level_factor(ground: dict[str, Any], excited: dict[str, Any], is_atom: bool) -> float:
    """|mu|^2 summed over the upper level and averaged over the lower, over that measured.

    A transition is measured between one component of each level.
    """
    before: int | None = ground["angular_momentum"]
    after: int = excited["angular_momentum"]
    if before is None:
        return 1.0
    if not is_atom:
        return 2.0 if after not in (0, before) else 1.0
    odd, even = (before, after) if ground["irrep"].endswith("u") else (after, before)
    if abs(odd - even) > 1 or odd + even == 0:
        return 1.0  # the dipole vanishes
    return 1 / (_three_j_squared(odd, even) * (2 * before + 1))


def _three_j_squared(odd: int, even: int) -> float:
    """(L_odd 1 L_even; M -M 0)^2, with M = 1 unless L_odd is 0."""
    if odd == 0:
        return 1 / 3
    numerators = {even + 1: even + 2, even: 2 * even + 1, even - 1: even - 1}
    return numerators[odd] / (2 * (2 * even + 1) * (2 * odd + 1))
