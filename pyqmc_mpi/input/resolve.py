"""Settings that stand alone: absolute paths, the atoms in bohr, and their charge and spin."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError

from pyqmc_mpi.console import user_path
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.file import is_crystal_format, read_geometry
from pyqmc_mpi.formats.geometry.statements import statements
from pyqmc_mpi.formats.geometry.xyz import Table, parse_table
from pyqmc_mpi.input.implied import with_implied_keys
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.moments import check_moments
from pyqmc_mpi.input.schema import AtomInput, Input, Section, SystemInput
from pyqmc_mpi.input.schema.cell import Lattice
from pyqmc_mpi.input.stated_state import StatedState, stated_state, unread_state_warnings
from pyqmc_mpi.input.stored_system import StoredSystem
from pyqmc_mpi.system import BOHR_PER_ANGSTROM

_S = TypeVar("_S", bound=Section)


class Resolved(NamedTuple):
    """The settings, the charge and spin that came with their geometry, and warnings about it."""

    settings: Input
    stated: StatedState = StatedState()
    warnings: tuple[InputError, ...] = ()


def resolve(
    settings: Input, folder: Path, pasted: str | None, stored: StoredSystem | None
) -> Resolved:
    """Relative paths start from `folder`. `pasted` is the text that `atoms` was read from."""
    settings = _replace(settings, **_absolute(dict(settings), folder))
    system = settings.system
    if system is None:
        return Resolved(with_implied_keys(settings))
    _check_geometry_keys(system)
    if not (system.xyz or pasted):
        return Resolved(with_implied_keys(_replace(settings, system=_in_bohr(system))))
    key = ("system", "xyz" if system.xyz else "atoms")
    try:
        return _with_table(settings, system, pasted or "", stored, key)
    except InputError as error:
        raise InputError(str(error), error.key or key) from None


def _with_table(
    settings: Input, given: SystemInput, pasted: str, stored: StoredSystem | None, key: Key
) -> Resolved:
    table = read_geometry(given.xyz, given.units is not None) if given.xyz else parse_table(pasted)
    origin = given.xyz.name if given.xyz else "the geometry"
    atoms = [AtomInput(**atom._asdict()) for atom in table.atoms]
    system = _in_bohr(_replace(_with_lattice(given, table), atoms=atoms))
    if stored:
        system, stated = stored.restore(system, table, origin, settings.has_stored_orbitals)
        return Resolved(with_implied_keys(_replace(settings, system=system)), stated)
    stated = stated_state(statements(table), origin, system)
    system = system.model_copy(update=stated.keys)
    settings = with_implied_keys(_replace(settings, system=system))
    check_moments(table, origin, settings)
    warnings = [*table.warnings, *unread_state_warnings(table, origin, settings)]
    return Resolved(settings, stated, tuple(InputError(warning, key) for warning in warnings))


def _with_lattice(system: SystemInput, table: Table) -> SystemInput:
    if table.lattice is None:
        return system
    if system.lattice:
        raise InputError("the geometry has a lattice too. Remove this.", ("system", "lattice"))
    if system.units == "bohr" and system.xyz and is_crystal_format(system.xyz):
        raise InputError("CIF and POSCAR are in angstrom. Remove this.", ("system", "units"))
    try:
        return _replace(system, lattice=TypeAdapter(Lattice).validate_python(table.lattice))
    except ValidationError:
        raise InputError("its lattice spans no volume, or a vast one.") from None


def named_paths(settings: Input, folder: Path) -> tuple[Path, ...]:
    """All files and folders that the settings name, with relative ones starting from `folder`."""

    def within(value: object) -> Iterator[Path]:
        if isinstance(value, Path):
            yield _absolute(value, folder)
        elif isinstance(value, Section | dict):
            for entry in dict(value).values():
                yield from within(entry)

    return tuple(within(settings))


def _replace(section: _S, **values: object) -> _S:
    """A copy with other values, whose `model_fields_set` is still what the user gave."""
    return section.model_construct(set(section.model_fields_set), **(dict(section) | values))


def _absolute(value: object, folder: Path) -> Any:
    if isinstance(value, Path):
        path = folder / user_path(value)
        # A link keeps its own name, since the suffix may tell the file's format.
        return Path(os.path.normpath(Path(os.path.realpath(path.parent), path.name)))
    if isinstance(value, Section):
        return _replace(value, **_absolute(dict(value), folder))
    if isinstance(value, dict):
        return {name: _absolute(entry, folder) for name, entry in value.items()}
    return value


def _check_geometry_keys(system: SystemInput) -> None:
    if system.atoms and system.xyz:
        raise InputError("`atoms` gives the geometry too. Keep one of them.", ("system", "xyz"))
    if system.lattice and not (system.atoms or system.xyz):
        raise InputError("a lattice needs its `atoms`.", ("system", "lattice"))
    if system.atoms and system.units is None:
        raise InputError(
            "the coordinates need a unit. Add `units: bohr` or `units: angstrom` under `system`.",
            ("system", "units"),
        )


def _in_bohr(system: SystemInput) -> SystemInput:
    atoms = system.atoms
    if atoms is None:
        return system
    factor = 1.0 if system.units == "bohr" else BOHR_PER_ANGSTROM
    if system.lattice:
        system = _replace(system, lattice=[tuple(factor * x for x in r) for r in system.lattice])
    return _replace(system, atoms=[_scaled(a, factor) for a in atoms], units="bohr", xyz=None)


def _scaled(atom: AtomInput, factor: float) -> AtomInput:
    return _replace(atom, position=tuple(factor * x for x in atom.position))
