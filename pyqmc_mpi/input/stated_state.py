"""The one charge and spin on which a geometry's statements and the input's own keys agree."""

from dataclasses import dataclass

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.statements import Statement, prose_about_state
from pyqmc_mpi.formats.geometry.xyz import Geometry
from pyqmc_mpi.input.schema import Input, SystemInput
from pyqmc_mpi.input.system_rules import rules_of

_MEANINGS = {"charge": "the total charge", "spin": "up minus down electrons"}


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

    @property
    def note(self) -> str:
        return f"Using {self}, taken from {self.origin}."

    def __str__(self) -> str:
        return describe_state(self.charge, self.spin)


def describe_state(charge: int | None, spin: int | None) -> str:
    """As in "charge -1 and multiplicity 1"."""
    parts = [] if charge is None else [f"charge {charge}"]
    parts += [] if spin is None else [f"multiplicity {spin + 1}"]
    return " and ".join(parts)


def stated_state(found: list[Statement], origin: str, given: SystemInput) -> StatedState:
    """Raises InputError for a contradiction, or for a doubt that the input does not settle."""
    found = [_of_whole_system(one, given) for one in found]
    charge = _agreed([one for one in found if one.key == "charge"], origin, given.stated_charge)
    electrons = given.protons - (given.charge if charge is None else charge)
    of_spin = [_possible(one, origin, given, electrons) for one in found if one.key == "spin"]
    return StatedState(origin, charge, _agreed(of_spin, origin, given.spin))


def _of_whole_system(statement: Statement, given: SystemInput) -> Statement:
    """A file may speak of each copy of its cell, or of the supercell."""
    of_all = {given.copies * one for one in statement.values}
    return statement._replace(values=statement.values | of_all)


def _possible(statement: Statement, origin: str, given: SystemInput, electrons: int) -> Statement:
    """With only the spins that so many electrons can have."""
    spins = frozenset(s for s in statement.values if rules_of(given).allows_spin(s, electrons))
    if statement.values and not spins:
        raise InputError(
            f"{origin} has {statement.words}, but {electrons} electrons cannot have that spin. "
            "Correct or remove it, or check the charge."
        )
    return statement._replace(values=spins)


def _agreed(found: list[Statement], origin: str, own: int | None) -> int | None:
    """The value of one key, or None if the input has its `own` or nothing is stated."""
    if not found:
        return None
    key = found[0].key
    request = f"Write `{key}` under `system`, as {_MEANINGS[key]}."
    readable = [statement for statement in found if statement.values]
    for statement in found:
        if own is None and not statement.values:
            raise InputError(f"{origin} has {statement.words}, which is no whole {key}. {request}")
    if not readable:
        return None
    words = " and ".join(list(dict.fromkeys(statement.words for statement in readable))[:5])
    values = frozenset.intersection(*(statement.values for statement in readable))
    if not values:
        raise InputError(f"{origin} has {words}, which contradict each other. Keep one.")
    choices = " or ".join(f"`{key}: {value}`" for value in sorted(values))
    if own is not None and own not in values:
        raise InputError(
            f"{origin} contradicts this: it has {words}, which means {choices}. Remove the one "
            "that is wrong.",
            ("system", key),
        )
    if own is None and len(values) > 1:
        raise InputError(f"{origin} has {words}, which may mean {choices}. {request}")
    return min(values) if own is None else None


def unread_state_warnings(geometry: Geometry, origin: str, settings: Input) -> list[str]:
    """A warning if only the comment's prose speaks of a charge or spin."""
    words = prose_about_state(geometry)
    given = settings.system.model_fields_set if settings.system else set()
    if words is None or given & {"charge", "spin"} or settings.has_stored_orbitals:
        return []
    return [
        f"{origin} says `{words}`, which is not read as a charge or spin. Give `charge` "
        "and `spin` under `system` to choose the state."
    ]
