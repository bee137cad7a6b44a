"""From a fault, ours or pydantic's, to a message that starts with file, line and key."""

import re
from dataclasses import dataclass, field

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.values import show, suggest

Key = tuple[str | int, ...]
ORBITALS_KEY = ("wavefunction", "orbitals")
ECP_KEY = ("system", "ecp")
_MOST_REPORTED = 5
_TEMPLATES = {
    "missing": "this key is required. Add it.",
    "greater_than": "must be above {gt}, found {found}.",
    "greater_than_equal": "must be at least {ge}, found {found}.",
    "less_than": "must be below {lt}, found {found}.",
    "less_than_equal": "must be at most {le}, found {found}.",
    "too_short": "the list has {actual_length} of the {min_length} entries that it needs.",
    "too_long": "the list is longer than the limit of {max_length} entries.",
    "list_type": "expected a list, found {found}. Use [a, b], or start each line with `- `.",
}


class LocatedError(InputError):
    """An InputError whose message already says where it is."""


def key_name(key: Key) -> str:
    """As in stages[1].dmc.timestep."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{repr(part[:60])[1:-1]}" for part in key)
    return "".join(parts).removeprefix(".")


@dataclass(frozen=True)
class Locations:
    """The name of an input and the line of each of its keys. A mapping has no lines."""

    name: str
    lines: dict[Key, int] = field(default_factory=dict)

    def line(self, key: Key) -> int | None:
        """That of the key or, if the user did not write it, of the nearest section around it."""
        enclosing = (key[:length] for length in range(len(key), -1, -1))
        return next((self.lines[part] for part in enclosing if part in self.lines), None)

    def describe(self, message: str, key: Key, line: int | None = None) -> str:
        line = line or self.line(key)
        place = f"{self.name}:{line}" if line else self.name
        return ": ".join(filter(None, (place, key_name(key), message)))

    def error(self, message: str, key: Key = (), line: int | None = None) -> LocatedError:
        return LocatedError(self.describe(message, key, line), key)


def explain(error: ValidationError, locations: Locations) -> LocatedError:
    """One error that lists the first few faults, one a line, in the order of the file."""
    details = error.errors(include_url=False)
    faults = sorted(map(_fault, details[:100]), key=lambda fault: locations.line(fault.key) or 0)
    lines = [locations.describe(str(fault), fault.key) for fault in faults[:_MOST_REPORTED]]
    if len(details) > _MOST_REPORTED:
        lines.append(f"... and {len(details) - _MOST_REPORTED} more.")
    return LocatedError("\n".join(lines), faults[0].key)


def _fault(detail: ErrorDetails) -> InputError:
    key = detail["loc"]
    context = detail.get("ctx", {})
    found = show(detail["input"])
    if isinstance(cause := context.get("error"), InputError):
        return InputError(str(cause), key + cause.key)
    if detail["type"] == "literal_error":
        choices = [word for word in re.findall(r"\w+", context["expected"]) if word != "or"]
        return InputError(f"found {found}. {suggest(detail['input'], choices)}", key)
    if detail["type"] == "too_short" and not context["actual_length"]:
        return InputError("the list is empty. Add an entry, or leave the key out.", key)
    template = _TEMPLATES.get(detail["type"])
    if template is None:
        return InputError(f"{detail['msg']}, found {found}.", key)
    return InputError(template.format(found=found, **context), key)
