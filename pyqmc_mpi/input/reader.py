"""From a file or a mapping to checked settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.dump import to_yaml
from pyqmc_mpi.input.geometry import check_geometry
from pyqmc_mpi.input.location import LocatedError, Locations
from pyqmc_mpi.input.messages import explain
from pyqmc_mpi.input.plain_data import plain_data
from pyqmc_mpi.input.resolve import resolve
from pyqmc_mpi.input.rules import check_rules, no_effect_warnings
from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.input.schema.system import table_text
from pyqmc_mpi.input.stated_state import StatedState
from pyqmc_mpi.input.text_file import read_text
from pyqmc_mpi.input.unused import from_file
from pyqmc_mpi.input.yaml_tree import parse_yaml


@dataclass(frozen=True)
class Source:
    """An input that has passed every check.

    warnings  Located messages.
    notes     Sentences for the log of a new run, about what was read.
    stated    The charge and spin that came with the geometry. They are in `settings` too,
              unless a file holds the orbitals.
    """

    settings: Input
    text: str
    warnings: tuple[str, ...]
    locations: Locations
    notes: tuple[str, ...] = ()
    stated: StatedState = field(default_factory=StatedState)

    def locate(self, error: InputError) -> InputError:
        """`error` with its file, line and key in front. Unchanged if it has them, or has no key."""
        if isinstance(error, LocatedError) or not error.key:
            return error
        return self.locations.error(str(error), error.key)


def read_input(source: Path | str | Mapping[str, Any]) -> Source:
    """Read and check an input. Any fault is an InputError that says where it is and what to do.

    In the settings, paths are absolute and the atoms are in bohr. Of the files that the input
    names, only an XYZ file is opened.
    """
    locations = Locations("input" if isinstance(source, Mapping) else str(source))
    try:
        if isinstance(source, Mapping):
            data = plain_data(source)
            return replace(_check(data, Path.cwd(), locations), text=to_yaml(data))
        return _read_file(Path(source), locations)
    except ValidationError as error:
        raise explain(error, locations) from None
    except InputError as error:
        if isinstance(error, LocatedError) or not error.key:
            raise
        raise locations.error(str(error), error.key) from None


def _read_file(path: Path, locations: Locations) -> Source:
    text, guessed = read_text(path)
    data = parse_yaml(text, locations)
    if data is None:
        raise locations.error("the input is empty. The shortest one is `system: {xyz: FILE}`.")
    source = _check(data, path.absolute().parent, locations)
    warnings = source.warnings
    if guessed and not str(data).isascii():
        message = "not UTF-8, so accents were read as Windows-1252. Save the file as UTF-8."
        warnings = (*warnings, f"{locations.name}: {message}")
    return replace(source, text=text, warnings=warnings)


def _check(data: Any, folder: Path, locations: Locations) -> Source:
    """Validate and resolve `data`. The Source that is returned has no `text` yet."""
    given = Input.model_validate(data)
    pasted = table_text(data["system"]["atoms"]) if given.system and given.system.atoms else None
    settings, stated, state_warnings = resolve(given, folder, pasted)
    _point_atoms_to_source(data, locations)
    found = list(state_warnings)
    if given.system and settings.system and settings.system.atoms:
        doubts = check_geometry(settings.system.atoms, given.system.units or "angstrom")
        found += [] if settings.system.lattice else doubts  # its nearest atoms may be images
    notes = _notes(settings, stated)
    try:
        check_rules(settings)
    except InputError as error:
        if not notes or not {"system", "active_space", "slater"} & set(error.key):
            raise
        # The electron count at fault may come from a line that the user has not looked at.
        raise InputError(f"{error} {notes[0]}", error.key) from None
    found.extend(no_effect_warnings(settings))
    warnings = tuple(locations.describe(str(warning), warning.key) for warning in found)
    return Source(settings, "", warnings, locations, notes, stated)


def _notes(settings: Input, stated: StatedState) -> tuple[str, ...]:
    if not stated.keys:
        return ()
    if from_file(settings):
        return (f"The stored orbitals fix the state, not the {stated} in {stated.origin}.",)
    return (f"Using {stated}, taken from {stated.origin}.",)


def _point_atoms_to_source(data: Any, locations: Locations) -> None:
    """Atoms from an XYZ file or a block of text have no line each; use that of the whole."""
    lines = locations.lines
    key = ("system", "atoms")
    if ("system", "xyz") in lines:
        lines.setdefault(key, lines["system", "xyz"])
    elif key in lines and isinstance(data["system"].get("atoms"), str):
        for row in [row for row in lines if row[:-1] == key]:
            del lines[row]
