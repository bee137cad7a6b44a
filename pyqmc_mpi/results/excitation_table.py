"""The summary of an excitation as text."""

from typing import Any

from pyqmc_mpi.results import reaction_table
from pyqmc_mpi.results.excitation_summary import ExcitationSummary, state_label
from pyqmc_mpi.results.table import Row, fit_note
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import EV_PER_HARTREE

_STATES = "State", "Main configuration", "Weight", "Hartree", "eV", "Oscillator strength"
_TRANSITIONS = "VMC, from the ground state", "Overlap", "Dipole x", "y", "z"


def tables(summary: ExcitationSummary) -> list[list[Row]]:
    """Each with its headings first: the runs, and then the transitions and the states."""
    found = [reaction_table.species_table(summary, summary.reaction.species)]
    if not summary.is_finished:
        return found
    excitations = summary.excitations
    if allowed := [one for one in excitations if one["spin"] == summary.reaction.as_given.spin]:
        found.append([_TRANSITIONS, *map(_transition_row, allowed)])
    return [*found, [_STATES, *map(_state_row, excitations)]]


def _transition_row(excitation: dict[str, Any]) -> Row:
    dipole = excitation["transition_dipole"]
    estimates = Estimate(**excitation["overlap"]), *map(Estimate, dipole["value"], dipole["error"])
    return (excitation["label"], *map(str, estimates))


def _state_row(excitation: dict[str, Any]) -> Row:
    strength = Estimate(**excitation["oscillator_strength"])
    return (
        excitation["label"],
        excitation["configuration"],
        f"{excitation['weight']:.0%}",
        str(Estimate(excitation["value"], excitation["error"])),
        _in_electronvolts(excitation),
        str(strength) if strength.error else "0, by spin",
    )


def _in_electronvolts(excitation: dict[str, Any]) -> str:
    return str(Estimate(*(EV_PER_HARTREE * excitation[key] for key in ("value", "error"))))


def notes(summary: ExcitationSummary) -> list[str]:
    gaps = summary.gaps.items() if summary.is_finished else ()
    fits = [f"{name}, {fit_note(gap.fit)}" for name, gap in gaps if gap.fit]
    return [*reaction_table.balance_notes(summary), *fits]


def conclusion(summary: ExcitationSummary) -> str:
    if not summary.is_finished:
        return reaction_table.unfinished(summary)
    listed = ", ".join(f"{one['label']} at {_in_electronvolts(one)}" for one in summary.excitations)
    ground = state_label(summary.reaction.as_given)
    return f"Above {ground}: {listed} eV {reaction_table.method(summary)}"
