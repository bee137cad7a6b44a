"""Settings back to the input's own shape, so that reading them gives the same settings."""

from pathlib import Path
from typing import Any

import yaml

from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import STAGE_NAMES, AtomInput, Input, Section, Stage
from pyqmc_mpi.input.unused import unused_keys
from pyqmc_mpi.system import ELEMENTS


def dump_input(settings: Input) -> dict[str, Any]:
    """JSON-able data with every default written out, apart from keys that would be refused."""
    omitted = {(*unused.key, name) for unused in unused_keys(settings) for name in unused.names}
    if settings.has_stored_orbitals and settings.value_at(("system", "stated_charge")) is None:
        # Writing the default of 0 would contradict the file of an ion.
        omitted.add(("system", "charge"))
    return _section(settings, (), omitted)


def input_yaml(settings: Input, **replaced: object) -> str:
    """`dump_input` as YAML, without the keys that hold nothing, and with some keys `replaced`."""
    data = _without_nulls(dump_input(settings) | replaced)
    if _must_ask_for_all_electrons(settings):
        data["system"]["ecp"] = "none"
    return to_yaml({k: v for k, v in data.items() if v or k not in ("title", "wavefunction")})


def _must_ask_for_all_electrons(settings: Input) -> bool:
    system = settings.system
    if system is None or system.ecp or settings.has_stored_orbitals:
        return False
    return any(ELEMENTS.index(atom.symbol) > ELEMENTS.index("Kr") for atom in system.atoms or ())


def given_keys(stage: Stage) -> dict[str, Any]:
    """The stage as its input gave it. The other keys stay open, for each run of a job to choose."""
    return {STAGE_NAMES[type(stage)]: stage.model_dump(exclude_unset=True)}


def to_yaml(data: object) -> str:
    """Accents stay readable, unless the text has odd spaces that only escapes would preserve."""
    for raw in (True, False):
        text = yaml.dump(data, Dumper=_Dumper, sort_keys=False, width=100, allow_unicode=raw)
        if text.replace("\n", "").isprintable():
            break
    return text


def _section(section: Section, key: Key, omitted: set[Key]) -> dict[str, Any]:
    kept = ((name, value) for name, value in section if (*key, name) not in omitted)
    return {name: _value(value, (*key, name), omitted) for name, value in kept}


def _value(value: object, key: Key, omitted: set[Key]) -> object:
    match value:
        case AtomInput():
            return [f"ghost-{value.symbol}" if value.ghost else value.symbol, *value.position]
        case Section() if name := STAGE_NAMES.get(type(value)):
            return {name: _section(value, (*key, name), omitted)}
        case Section():
            return _section(value, key, omitted)
        case dict():
            return {name: _value(entry, (*key, name), omitted) for name, entry in value.items()}
        case list() | tuple():
            return [_value(item, (*key, index), omitted) for index, item in enumerate(value)]
    return str(value) if isinstance(value, Path) else value


def _without_nulls(data: Any) -> Any:
    if isinstance(data, dict):
        return {name: _without_nulls(value) for name, value in data.items() if value is not None}
    return [_without_nulls(item) for item in data] if isinstance(data, list) else data


class _Dumper(yaml.SafeDumper):
    """Writes as people do: lists indented, and a list of plain values on one line."""

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)

    def represent_sequence(
        self, tag: str, sequence: Any, flow_style: bool | None = None
    ) -> yaml.SequenceNode:
        flat = not any(isinstance(item, list | dict) for item in sequence)
        return super().represent_sequence(tag, sequence, flat)
