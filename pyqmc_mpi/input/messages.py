"""Pydantic's findings, in words for someone who wrote YAML."""

import re
from typing import TYPE_CHECKING

from pydantic import ValidationError

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.values import show, suggest
from pyqmc_mpi.input.location import LocatedError, Locations

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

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


def explain(error: ValidationError, locations: Locations) -> LocatedError:
    """One error that lists the first few faults, one a line, in the order of the file."""
    details = error.errors(include_url=False)
    faults = sorted(map(_fault, details[:100]), key=lambda fault: locations.line(fault.key) or 0)
    lines = [locations.describe(str(fault), fault.key) for fault in faults[:_MOST_REPORTED]]
    if len(details) > _MOST_REPORTED:
        lines.append(f"... and {len(details) - _MOST_REPORTED} more.")
    return LocatedError("\n".join(lines), faults[0].key)


def _fault(detail: "ErrorDetails") -> InputError:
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
