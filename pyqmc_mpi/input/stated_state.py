"""Whether the charge and spin that come with a geometry are used, and what to say about it.

The input's own keys always win, since one geometry often serves several states. Whatever is not
used, and would change the calculation, gives a warning.
"""

from dataclasses import dataclass

from pyqmc_mpi.input.comment_line import Statement, statements
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.input.schema.atom_table import Table, is_atom
from pyqmc_mpi.input.schema.text_rows import split_fields
from pyqmc_mpi.input.state_hints import hints
from pyqmc_mpi.system import ELEMENTS

_FIX = "Give `charge` and `spin` under `system` to choose the state."


@dataclass(frozen=True)
class StatedState:
    """The charge and spin (up minus down) that `origin` gives and the input does not set."""

    origin: str = ""
    charge: int | None = None
    spin: int | None = None

    @property
    def keys(self) -> dict[str, int]:
        """As they would stand under `system`."""
        values = {"charge": self.charge, "spin": self.spin}
        return {key: value for key, value in values.items() if value is not None}

    def __str__(self) -> str:
        return describe_state(self.charge, self.spin)


def describe_state(charge: int | None, spin: int | None) -> str:
    """As in "charge -1 and multiplicity 1"."""
    parts = [] if charge is None else [f"charge {charge}"]
    parts += [] if spin is None else [f"multiplicity {spin + 1}"]
    return " and ".join(parts)


def stated_state(table: Table, origin: str, given: SystemInput) -> tuple[StatedState, list[str]]:
    """The values to use, and warnings."""
    protons = sum(ELEMENTS.index(atom.symbol) + 1 for atom in table.atoms if not atom.ghost)
    found = statements(table)
    found += hints(table, found, protons)
    certain = [statement for statement in found if statement.certain]
    input_charge = given.charge if "charge" in given.model_fields_set else None
    state = _interpret(certain, origin, protons, input_charge or 0)
    if state is None:
        state = StatedState(origin)
        warnings = _impossible_state_warnings(
            certain, origin, input_charge is not None and given.spin is not None
        )
    else:
        state, warnings = _apply_input_overrides(state, protons, input_charge, given.spin)
    charge = state.charge or input_charge or 0
    if state.spin is not None:
        warnings += _ambiguous_spin(certain, state, protons - charge)
    charge_unset = input_charge is None and state.charge is None
    spin_unset = given.spin is None and state.spin is None
    uncertain = [
        statement
        for statement in found
        if not statement.certain
        and (charge_unset if statement.quantity == "charge" else spin_unset)
    ]
    warnings += _unused_statement_warnings(uncertain, origin, protons - charge)
    return state, warnings + _atom_as_comment(table, origin)


def _interpret(
    certain: list[Statement], origin: str, protons: int, default_charge: int
) -> StatedState | None:
    """The one state that all statements describe, or None if there is no such state."""
    charges = {_whole(statement.value) for statement in certain if statement.quantity == "charge"}
    if None in charges or len(charges) > 1:
        return None
    charge = charges.pop() if charges else None
    electrons = protons - (default_charge if charge is None else charge)
    if charge is not None and electrons < 1:
        return None
    readings = [_possible_spins(s, electrons) for s in certain if s.quantity != "charge"]
    if not readings:
        return StatedState(origin, charge)
    common = [spin for spin in readings[0] if all(spin in spins for spins in readings)]
    return StatedState(origin, charge, common[0]) if common else None


def _whole(value: float | None) -> int | None:
    return round(value) if value is not None and abs(value - round(value)) < 1e-3 else None


def _fits(spin: int, electrons: int) -> bool:
    return 0 <= spin <= electrons and (electrons - spin) % 2 == 0


def _possible_spins(statement: Statement, electrons: int) -> list[int]:
    """The values of 2S that `statement` can mean for `electrons`, the most usual first."""
    if statement.value is None:
        return []
    value = statement.value
    readings = {
        "multiplicity": [value - 1],
        "unpaired": [value],
        "S": [2 * value],
        "spin": [value, value - 1, 2 * value],
    }[statement.quantity]
    spins = (_whole(reading) for reading in readings)
    return [spin for spin in spins if spin is not None and _fits(spin, electrons)]


def _quoted(found: list[Statement]) -> str:
    return " and ".join(dict.fromkeys(f"`{statement.words}`" for statement in found))


def _impossible_state_warnings(
    certain: list[Statement], origin: str, input_gives_both: bool
) -> list[str]:
    message = (
        f"{origin} says {_quoted(certain)}, which gives no possible charge and multiplicity for "
        "these atoms, and is not used."
    )
    return [message if input_gives_both else f"{message} {_FIX}"]


def _apply_input_overrides(
    state: StatedState, protons: int, charge: int | None, spin: int | None
) -> tuple[StatedState, list[str]]:
    """`state` without what the input's own `charge` and `spin` replace, and warnings."""
    start = f"{state.origin} gives {state}, but the input has"
    nothing = StatedState(state.origin)
    stated_charge = state.charge if charge is None else None
    if charge is not None and state.charge not in (None, charge):
        return nothing, [f"{start} `charge: {charge}`. The input's charge and spin are used."]
    if spin is None:
        return StatedState(state.origin, stated_charge, state.spin), []
    conflict = f"{start} `spin: {spin}`, which is multiplicity {spin + 1}."
    if charge is None and state.charge and not _fits(spin, protons - state.charge):
        outcome = "That is impossible with this charge, so the charge is not used and stays 0."
        return nothing, [f"{conflict} {outcome} {_FIX}"]
    warnings = [] if state.spin in (None, spin) else [f"{conflict} The input's spin is used."]
    return StatedState(state.origin, stated_charge), warnings


def _ambiguous_spin(certain: list[Statement], state: StatedState, electrons: int) -> list[str]:
    """A warning that says how a nonzero `spin` was read, unless another key confirms that."""
    spins = [statement for statement in certain if statement.quantity != "charge"]
    if any(s.quantity != "spin" or not _whole(s.value) for s in spins):
        return []
    reading = "2S, the unpaired electrons" if spins[0].value == state.spin else "the multiplicity"
    return [
        f"{state.origin} says {_quoted(spins)}, which programs use for S, 2S or the multiplicity. "
        f"With {electrons} electrons it is read as {reading}. "
        f"Write `spin: {state.spin}` under `system` to confirm that, or another value to change it."
    ]


def _unused_statement_warnings(
    uncertain: list[Statement], origin: str, electrons: int
) -> list[str]:
    """A warning for uncertain statements that differ from a neutral molecule of lowest spin."""
    differing = [
        statement
        for statement in uncertain
        if (
            statement.value != 0
            if statement.quantity == "charge"
            else _possible_spins(statement, electrons)[:1] != [electrons % 2]
        )
    ]
    if not differing:
        return []
    return [f"{origin} says {_quoted(differing)}, which is not used as a charge or spin. {_FIX}"]


def _atom_as_comment(table: Table, origin: str) -> list[str]:
    """A warning if the comment line looks like an atom.

    That happens when a file has no comment line and its count of atoms is one too low.
    """
    fields = split_fields(table.comment)
    if not is_atom(fields) or fields[0].capitalize() not in ELEMENTS:
        return []
    return [
        f"the comment line of {origin} looks like an atom, and is not read as one. "
        "If it is one, correct the count and add a comment line."
    ]
