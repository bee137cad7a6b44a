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
    """What `origin` gives and the input leaves open. `spin` is up minus down electrons."""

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
    own_charge = given.charge if "charge" in given.model_fields_set else None
    state = _interpret(certain, origin, protons, own_charge or 0)
    if state is None:
        state = StatedState(origin)
        warnings = _impossible(certain, origin, own_charge is not None and given.spin is not None)
    else:
        state, warnings = _left_open(state, protons, own_charge, given.spin)
    charge = state.charge or own_charge or 0
    if state.spin is not None:
        warnings += _ambiguous_spin(certain, state, protons - charge)
    open_charge = own_charge is None and state.charge is None
    open_spin = given.spin is None and state.spin is None
    doubtful = [
        statement
        for statement in found
        if not statement.certain and (open_charge if statement.quantity == "charge" else open_spin)
    ]
    warnings += _not_used(doubtful, origin, protons - charge)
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
    readings = [_readings(s, electrons) for s in certain if s.quantity != "charge"]
    if not readings:
        return StatedState(origin, charge)
    common = [spin for spin in readings[0] if all(spin in own for own in readings)]
    return StatedState(origin, charge, common[0]) if common else None


def _whole(value: float | None) -> int | None:
    return round(value) if value is not None and abs(value - round(value)) < 1e-3 else None


def _fits(spin: int, electrons: int) -> bool:
    return 0 <= spin <= electrons and (electrons - spin) % 2 == 0


def _readings(statement: Statement, electrons: int) -> list[int]:
    """The values of 2S that it can mean with so many electrons, the most usual first."""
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


def _impossible(certain: list[Statement], origin: str, settled: bool) -> list[str]:
    message = (
        f"{origin} says {_quoted(certain)}, which gives no possible charge and multiplicity for "
        "these atoms, and is not used."
    )
    return [message if settled else f"{message} {_FIX}"]


def _left_open(
    state: StatedState, protons: int, charge: int | None, spin: int | None
) -> tuple[StatedState, list[str]]:
    """`state` without what the input's own `charge` and `spin` replace, and warnings."""
    start = f"{state.origin} gives {state}, but the input has"
    nothing = StatedState(state.origin)
    if charge is not None and state.charge not in (None, charge):
        return nothing, [f"{start} `charge: {charge}`. The input's charge and spin are used."]
    if spin is None:
        return StatedState(state.origin, state.charge if charge is None else None, state.spin), []
    conflict = f"{start} `spin: {spin}`, which is multiplicity {spin + 1}."
    if charge is None and state.charge and not _fits(spin, protons - state.charge):
        outcome = "That is impossible with this charge, so the charge is not used and stays 0."
        return nothing, [f"{conflict} {outcome} {_FIX}"]
    warnings = [] if state.spin in (None, spin) else [f"{conflict} The input's spin is used."]
    return StatedState(state.origin, state.charge if charge is None else None), warnings


def _ambiguous_spin(certain: list[Statement], state: StatedState, electrons: int) -> list[str]:
    """A bare `spin` above 0 is a reading of ours, unless another key confirms it."""
    spins = [statement for statement in certain if statement.quantity != "charge"]
    if any(s.quantity != "spin" or not _whole(s.value) for s in spins):
        return []
    reading = "2S, the unpaired electrons" if spins[0].value == state.spin else "the multiplicity"
    return [
        f"{state.origin} says {_quoted(spins)}, which programs use for S, 2S or the multiplicity. "
        f"With {electrons} electrons it is read as {reading}. "
        f"Write `spin: {state.spin}` under `system` to confirm that, or another value to change it."
    ]


def _not_used(doubtful: list[Statement], origin: str, electrons: int) -> list[str]:
    """A warning about those that differ from the defaults: neutral, and the lowest spin."""
    differing = [
        statement
        for statement in doubtful
        if (
            statement.value != 0
            if statement.quantity == "charge"
            else _readings(statement, electrons)[:1] != [electrons % 2]
        )
    ]
    if not differing:
        return []
    return [f"{origin} says {_quoted(differing)}, which is not used as a charge or spin. {_FIX}"]


def _atom_as_comment(table: Table, origin: str) -> list[str]:
    """A count that is one too low turns the first atom of a file with no comment line into one."""
    fields = split_fields(table.comment)
    if not is_atom(fields) or fields[0].capitalize() not in ELEMENTS:
        return []
    return [
        f"the comment line of {origin} looks like an atom, and is not read as one. "
        "If it is one, correct the count and add a comment line."
    ]
