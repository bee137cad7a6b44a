"""Settings that stand alone: absolute paths, the atoms in bohr, and their charge and spin."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from pyqmc_mpi.console import user_path
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.file import is_crystal_format, read_geometry
from pyqmc_mpi.formats.geometry.xyz import Geometry, parse_table
from pyqmc_mpi.input.begun import StoredSystem
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import AtomInput, Input, Section, SystemInput
from pyqmc_mpi.input.stated_state import StatedState, stated_state, unread_state_warnings
from pyqmc_mpi.input.system_rules import rules_of
from pyqmc_mpi.system import BOHR_PER_ANGSTROM


class Resolved(NamedTuple):
    """The settings, the charge and spin that came with their geometry, and warnings about it."""

    settings: Input
    stated: StatedState = StatedState()
    warnings: tuple[InputError, ...] = ()


def resolve(
    settings: Input, folder: Path, pasted: str | None, stored: StoredSystem | None
) -> Resolved:
    """Relative paths start from `folder`. `pasted` is the text that `atoms` was read from."""
    settings = _absolute(settings, folder)
    system = settings.system
    if system is None:
        return Resolved(_with_system(settings, None))
    _check_geometry_keys(system)
    if not (system.xyz or pasted):
        return Resolved(_with_system(settings, _in_bohr(system)))
    key = ("system", "xyz" if system.xyz else "atoms")
    try:
        return _with_geometry(settings, system, pasted or "", stored, key)
    except InputError as error:
        raise InputError(str(error), error.key or key) from None


def _with_geometry(
    settings: Input, given: SystemInput, pasted: str, stored: StoredSystem | None, key: Key
) -> Resolved:
    geometry = (
        read_geometry(given.xyz, given.units is not None) if given.xyz else parse_table(pasted)
    )
    origin = given.xyz.name if given.xyz else "the geometry"
    atoms = [AtomInput(**atom._asdict()) for atom in geometry.atoms]
    system = _in_bohr(given.resolved(atoms=atoms, lattice=_lattice(given, geometry)))
    if stored:
        system, stated = stored.restore(system, geometry, origin, settings.has_stored_orbitals)
        return Resolved(_with_system(settings, system), stated)
    rules = rules_of(system)
    stated = stated_state(rules.statements(geometry), origin, system)
    system = system.resolved(moments=system.moments or rules.starting_moments(geometry))
    settings = _with_system(settings, system.model_copy(update=stated.keys))
    warnings = [*geometry.warnings, *unread_state_warnings(geometry, origin, settings)]
    return Resolved(settings, stated, tuple(InputError(warning, key) for warning in warnings))


def _with_system(settings: Input, system: SystemInput | None) -> Input:
    return rules_of(system).with_implied_keys(settings.resolved(system=system))


def _lattice(system: SystemInput, geometry: Geometry) -> object:
    """That of the geometry, or else that of the input."""
    if geometry.lattice and system.lattice:
        raise InputError("the geometry has a lattice too. Remove this.", ("system", "lattice"))
    if system.units == "bohr" and system.xyz and is_crystal_format(system.xyz):
        raise InputError("CIF and POSCAR are in angstrom. Remove this.", ("system", "units"))
    try:
        return SystemInput.model_validate({"lattice": geometry.lattice or system.lattice}).lattice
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


def _absolute(value: object, folder: Path) -> Any:
    if isinstance(value, Path):
        path = folder / user_path(value)
        # A link keeps its own name, since the suffix may tell the file's format.
        return Path(os.path.normpath(Path(os.path.realpath(path.parent), path.name)))
    if isinstance(value, Section):
        return value.resolved(**_absolute(dict(value), folder))
    if isinstance(value, dict):
        return {name: _absolute(entry, folder) for name, entry in value.items()}
    return value


def _check_geometry_keys(system: SystemInput) -> None:
    if system.atoms and system.xyz:
        raise InputError("`atoms` gives the geometry too. Keep one of them.", ("system", "xyz"))
    if system.atoms and system.units is None:
        raise InputError(
            "the coordinates need a unit. Add `units: bohr` or `units: angstrom` under `system`.",
            ("system", "units"),
        )


def _in_bohr(system: SystemInput) -> SystemInput:
    if system.atoms is None:
        return system
    factor = 1.0 if system.units == "bohr" else BOHR_PER_ANGSTROM
    atoms = [a.resolved(position=tuple(factor * x for x in a.position)) for a in system.atoms]
    rows = [tuple(factor * x for x in row) for row in system.lattice or ()]
    return system.resolved(atoms=atoms, lattice=rows or None, units="bohr", xyz=None)
