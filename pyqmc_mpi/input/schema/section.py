"""What all mappings of the input share: unknown keys are refused, with the likely fix."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, TypeAdapter, model_validator

from pyqmc_mpi.formats.values import BadValueError, show, suggest

# What other codes call our keys, where the spelling gives no clue.
_OTHER_NAMES = {
    "dt": ("timestep", ""),
    "tau": ("timestep", ""),
    "nconfig": ("walkers", ""),
    "population": ("walkers", ""),
    "equilibration": ("warmup", ""),
    "geometry": ("atoms", ""),
    "molecule": ("system", ""),
    "pseudopotential": ("ecp", ""),
    "xc": ("method", ""),
    "functional": ("method", ""),
    "multiplicity": ("spin", ", which is the multiplicity minus 1"),
}


class Section(BaseModel):
    """A mapping of the input. `place` tells the user where its keys belong."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    place: ClassVar[str] = ""

    def resolved(self, **values: object) -> Self:
        """A copy with other values, whose `model_fields_set` is still what the user gave."""
        return self.model_construct(set(self.model_fields_set), **(dict(self) | values))

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        if isinstance(data, cls):
            return data
        if data is None or data == "":
            return {}
        if not isinstance(data, Mapping):
            keys = ", ".join(cls.model_fields)
            raise BadValueError(f"expected `key: value` pairs ({keys}), found {show(data)}.")
        for key in data:
            if key not in cls.model_fields:
                raise BadValueError(f"unknown key. {cls._advice(str(key))}", (str(key),))
        # A null in place of an optional value is the same as leaving the key out.
        optional = {name for name, field in cls.model_fields.items() if field.default is None}
        return {k: v for k, v in data.items() if v is not None or k not in optional}

    @classmethod
    def _advice(cls, key: str) -> str:
        name, remark = _OTHER_NAMES.get(key.lower(), (key, ""))
        if name in cls.model_fields:
            return f"Did you mean `{name}`{remark}?"
        if key.isdigit():
            return "Is there a comma inside a number? Write 0.01 and 1000, not 0,01 and 1,000."
        if ":" in key or "=" in key:
            return "Write `key: value`, with a space after the colon."
        homes = [s.place for s in Section.__subclasses__() if s.place and name in s.model_fields]
        elsewhere = f"`{name}` belongs {' or '.join(homes)}. " if homes else ""
        return elsewhere + suggest(key, cls.model_fields)


def by_shape(scalar: Any, *, sequence: Any = None, mapping: Any = None) -> BeforeValidator:
    """Validate a union by the one member that the value's shape selects.

    Left to itself, pydantic would report a failure for every member.
    """

    def validate(value: object) -> object:
        member = scalar
        if sequence is not None and isinstance(value, list | tuple):
            member = sequence
        elif mapping is not None and isinstance(value, Mapping | Section):
            member = mapping
        return TypeAdapter(member).validate_python(value)

    return BeforeValidator(validate)
