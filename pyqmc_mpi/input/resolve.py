"""Settings that stand alone: absolute paths, the atoms in bohr, and their charge and spin."""

import os
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.cell_files import Rows, ase_format
from pyqmc_mpi.input.geometry_hints import geometry_warnings
from pyqmc_mpi.input.implied import with_implied_keys
from pyqmc_mpi.input.schema import AtomInput, Input, Section, SystemInput
from pyqmc_mpi.input.schema.atom_table import Table, parse_table
from pyqmc_mpi.input.schema.cell import Lattice
from pyqmc_mpi.input.stated_state import StatedState, stated_state
from pyqmc_mpi.input.unused import from_file
from pyqmc_mpi.input.xyz import read_xyz
from pyqmc_mpi.system import BOHR_PER_ANGSTROM

_S = TypeVar("_S", bound=Section)


class Resolved(NamedTuple):
    """The settings, the charge and spin that came with their geometry, and warnings about those."""

    settings: Input
    stated: StatedState = StatedState()
    warnings: tuple[InputError, ...] = ()


def resolve(settings: Input, folder: Path, pasted: str | None) -> Resolved:
    """Relative paths start from `folder`. `pasted` is the text that `atoms` was read from."""
    settings = _replace(settings, **_absolute(dict(settings), folder))
    system = settings.system
    if system is None:
        return Resolved(with_implied_keys(settings))
    _check_geometry_keys(system)
    if system.xyz:
        table, lattice = read_xyz(system.xyz, units_given=system.units is not None)
        origin = system.xyz.name
        system = _with_lattice_of_file(system, lattice)
        stated, warnings = _read_remarks(table, origin, system)
        system = _replace(system, atoms=[AtomInput(**atom._asdict()) for atom in table.atoms])
    elif pasted:
        stated, warnings = _read_remarks(parse_table(pasted), "the block of atoms", system)
    else:
        stated = StatedState()
        warnings = []
    if not from_file(settings):  # Stored orbitals have a charge and spin of their own.
        system = system.model_copy(update=stated.keys)
    located = tuple(
        InputError(warning, ("system", "xyz" if system.xyz else "atoms")) for warning in warnings
    )
    return Resolved(with_implied_keys(_replace(settings, system=_in_bohr(system))), stated, located)


def _with_lattice_of_file(system: SystemInput, lattice: Rows | None) -> SystemInput:
    if lattice is None or system.xyz is None:
        return system
    if system.lattice:
        raise InputError("the file in `xyz` has a lattice too. Remove this.", ("system", "lattice"))
    if system.units == "bohr" and ase_format(system.xyz):
        raise InputError("CIF and POSCAR are in angstrom. Remove this.", ("system", "units"))
    try:
        return _replace(system, lattice=TypeAdapter(Lattice).validate_python(lattice))
    except ValidationError:
        raise InputError("the file's lattice spans no volume.", ("system", "xyz")) from None


def _read_remarks(table: Table, origin: str, system: SystemInput) -> tuple[StatedState, list[str]]:
    """The state that the text around the atoms gives, and warnings about all that it says."""
    stated, warnings = stated_state(table, origin, system)
    return stated, warnings + geometry_warnings(table, origin, system)


def _replace(section: _S, **values: object) -> _S:
    """A copy with other values, whose `model_fields_set` is still what the user gave."""
    return section.model_construct(set(section.model_fields_set), **(dict(section) | values))


def _absolute(value: object, folder: Path) -> Any:
    if isinstance(value, Path):
        # Path.expanduser would raise for a file that is merely named ~something.
        path = folder / os.path.expanduser(value)  # noqa: PTH111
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
