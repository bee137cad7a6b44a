"""Settings that stand alone: absolute paths, and the atoms written out in bohr."""

import os
from pathlib import Path
from typing import Any, TypeVar

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.io.input.xyz import read_xyz
from pyqmc_mpi.io.schema import AtomInput, Input, Section, SystemInput
from pyqmc_mpi.system import BOHR_PER_ANGSTROM

_S = TypeVar("_S", bound=Section)


def resolve(settings: Input, folder: Path) -> Input:
    """Relative paths start from `folder`."""
    settings = _replace(settings, **_absolute(dict(settings), folder))
    if settings.system is None:
        return settings
    return _replace(settings, system=_in_bohr(settings.system))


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


def _in_bohr(system: SystemInput) -> SystemInput:
    atoms = system.atoms
    if atoms and system.xyz:
        raise InputError("`atoms` gives the geometry too. Keep one of them.", ("system", "xyz"))
    if atoms and system.units is None:
        raise InputError(
            "the coordinates need a unit. Add `units: bohr` or `units: angstrom` under `system`.",
            ("system", "units"),
        )
    if system.xyz:
        atoms = read_xyz(system.xyz, units_given=system.units is not None)
    if atoms is None:
        return system
    factor = 1.0 if system.units == "bohr" else BOHR_PER_ANGSTROM
    return _replace(system, atoms=[_scaled(a, factor) for a in atoms], units="bohr", xyz=None)


def _scaled(atom: AtomInput, factor: float) -> AtomInput:
    return _replace(atom, position=tuple(factor * x for x in atom.position))
