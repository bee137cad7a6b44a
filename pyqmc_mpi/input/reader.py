"""From a file or a mapping to checked settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.text import read_text
from pyqmc_mpi.input.begun import StoredSystem
from pyqmc_mpi.input.distances import check_distances
from pyqmc_mpi.input.dump import to_yaml
from pyqmc_mpi.input.location import LocatedError, Locations, explain
from pyqmc_mpi.input.plain_data import PlainData
from pyqmc_mpi.input.resolve import named_paths, resolve
from pyqmc_mpi.input.rules import check_rules, input_warnings
from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.input.schema.system import table_text
from pyqmc_mpi.input.stated_state import StatedState
from pyqmc_mpi.input.system_rules import rules_of
from pyqmc_mpi.input.yaml_tree import parse_yaml

_OF_ELECTRONS = {"charge", "spin", "active_space", "slater", "occupations"}


@dataclass(frozen=True)
class Source:
    """An input that has passed every check.

    warnings  Located messages.
    notes     Sentences for the log of a new run, about what was read.
    stated    The charge and spin that came with the geometry. They are in `settings` too,
              unless the run began before they were read.
    paths     The input's own file, and the files and folders that it names.
    """

    settings: Input
    text: str
    warnings: tuple[str, ...]
    locations: Locations
    notes: tuple[str, ...] = ()
    stated: StatedState = field(default_factory=StatedState)
    paths: tuple[Path, ...] = ()

    def locate(self, error: InputError) -> InputError:
        """`error` with its file, line and key in front. Unchanged if it has them, or has no key."""
        return _located(error, self.locations, self.notes)


def read_input(
    source: Path | str | Mapping[str, Any], stored: StoredSystem | None = None
) -> Source:
    """Read and check an input. Any fault is an InputError that says where it is and what to do.

    In the settings, paths are absolute and the atoms are in bohr. Of the files that the input
    names, only the geometry is opened. `stored` is for a run that began under other rules.
    """
    locations = Locations("input" if isinstance(source, Mapping) else str(source))
    try:
        if isinstance(source, Mapping):
            data = PlainData().copy(source, ())
            return replace(_check(data, Path.cwd(), locations, stored), text=to_yaml(data))
        return _read_file(Path(source), locations, stored)
    except ValidationError as error:
        raise explain(error, locations) from None
    except InputError as error:
        raise _located(error, locations) from None


def _read_file(path: Path, locations: Locations, stored: StoredSystem | None) -> Source:
    text = read_text(path)
    data = parse_yaml(text, locations)
    if data is None:
        raise locations.error("the input is empty. The shortest one is `system: {xyz: FILE}`.")
    source = _check(data, path.absolute().parent, locations, stored)
    return replace(source, text=text, paths=(path.absolute(), *source.paths))


def _check(data: Any, folder: Path, locations: Locations, stored: StoredSystem | None) -> Source:
    """Validate and resolve `data`. The Source that is returned has no `text` yet."""
    given = Input.model_validate(data)
    pasted = table_text(data["system"]["atoms"]) if given.system and given.system.atoms else None
    settings, stated, reader_warnings = resolve(given, folder, pasted, stored)
    _point_atoms_to_source(data, locations)
    found = list(reader_warnings)
    if given.system and settings.system and settings.system.atoms and stored is None:
        bonds = rules_of(settings.system).bonds(settings.system)
        found += check_distances(settings.system, given.system.units or "angstrom", bonds)
    notes = (stated.note,) if stated.keys and stored is None else ()
    try:
        check_rules(settings)
    except InputError as error:
        raise _located(error, locations, notes) from None
    found.extend(input_warnings(settings))
    warnings = tuple(locations.describe(str(warning), warning.key) for warning in found)
    return Source(settings, "", warnings, locations, notes, stated, named_paths(given, folder))


def _located(error: InputError, locations: Locations, notes: tuple[str, ...] = ()) -> InputError:
    if isinstance(error, LocatedError) or not error.key:
        return error
    # The electron count at fault may come from a line that the user has not looked at.
    counts_electrons = error.key[-1:] == ("system",) or _OF_ELECTRONS.intersection(error.key)
    message = " ".join([str(error), *notes]) if counts_electrons else str(error)
    return locations.error(message, error.key)


def _point_atoms_to_source(data: Any, locations: Locations) -> None:
    """Atoms from an XYZ file or a block of text have no line each; use that of the whole."""
    lines = locations.lines
    key = ("system", "atoms")
    if ("system", "xyz") in lines:
        lines.setdefault(key, lines["system", "xyz"])
    elif key in lines and isinstance(data["system"].get("atoms"), str):
        for row in [row for row in lines if row[:-1] == key]:
            del lines[row]
