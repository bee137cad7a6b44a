"""The input of a stored run or job, read with the defaults and the rules that it began with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.statements import Statement
from pyqmc_mpi.formats.geometry.xyz import Geometry
from pyqmc_mpi.input.implied import with_orbital_keys
from pyqmc_mpi.input.schema import Input, SystemInput
from pyqmc_mpi.input.schema.system import is_all_electron
from pyqmc_mpi.input.stated_state import StatedState, stated_state
from pyqmc_mpi.input.system_rules import rules_of
from pyqmc_mpi.system import Floats

_SAME_FRACTION = 1e-3  # a CIF's rounded coordinates were not moved onto their special positions


def as_begun(settings: Input, given: dict[str, Any], spin: int | None = None) -> Input:
    """`given` holds the stored keys, and `spin` is the stored one if that is known.

    A key that was left out may now state what the run has had all along.
    """
    orbitals = settings.wavefunction.orbitals
    is_asked_for = orbitals.diffuse and "diffuse" in orbitals.model_fields_set
    had_none = given["wavefunction"].get("orbitals", {}).get("diffuse") is None
    if had_none and orbitals.diffuse is not None and not is_asked_for:
        settings = with_orbital_keys(settings, diffuse=None)
    if settings.system is None or not given.get("system"):
        return settings
    system = _system_as_begun(settings.system, given["system"], spin)
    return settings.model_copy(update={"system": system})


def _system_as_begun(system: SystemInput, given: dict[str, Any], spin: int | None) -> SystemInput:
    if given.get("spin") is None and spin is not None and system.spin == spin:
        system = system.model_copy(update={"spin": None})
    if "moments" not in given and "moments" not in system.model_fields_set:
        system = system.resolved(moments=None)  # those of its geometry started no SCF then
    if isinstance(system.ecp, dict):
        stored = given.get("ecp") or {}
        kept = {k: v for k, v in system.ecp.items() if not is_all_electron(v) or k in stored}
        system = system.model_copy(update={"ecp": kept or None})
    return system


class Sites(NamedTuple):
    """The atoms of a cell, at `fractions` (atoms, 3) of its lattice."""

    symbols: list[str]
    fractions: Floats

    def matches(self, other: "Sites", tolerance: float) -> bool:
        """Whether they are the same atoms, in any order and as any images."""
        if sorted(self.symbols) != sorted(other.symbols):
            return False
        offsets = self.fractions[:, None] - other.fractions
        is_near = abs(offsets - np.rint(offsets)).max(axis=2) < tolerance
        is_match = is_near & (np.array(self.symbols)[:, None] == np.array(other.symbols))
        return bool(is_match.any(axis=0).all() and is_match.any(axis=1).all())


@dataclass(frozen=True)
class StoredSystem:
    """For a run that began when less of a geometry was used.

    It began with the `keys` under `system`, and `used_fields` says if it used the comment line.
    """

    keys: Mapping[str, Any]
    used_fields: bool = True

    def restore(
        self, system: SystemInput, geometry: Geometry, origin: str, has_orbitals: bool
    ) -> tuple[SystemInput, StatedState]:
        """`system` as it was read then, and the state that its geometry gives now."""
        found = rules_of(system).statements(geometry)
        used_fields = self.used_fields and not has_orbitals  # which had a state of their own
        used = [one for one in found if used_fields and not one.is_of_atoms]
        restored = system.model_copy(update=_unless_in_doubt(used, origin, system).keys)
        if origin.lower().endswith(".cif") and self.keys.get("lattice"):
            restored = self._with_stored_cell(restored)
        return restored, _unless_in_doubt(found, origin, system)

    def _with_stored_cell(self, system: SystemInput) -> SystemInput:
        """The atoms of a CIF came in another order."""
        old = SystemInput.model_validate({key: self.keys[key] for key in ("atoms", "lattice")})
        if not np.allclose(np.array(old.lattice), np.array(system.lattice), atol=1e-9, rtol=0):
            return system
        inverse = np.linalg.inv(np.array(old.lattice))
        if not _sites(old, inverse).matches(_sites(system, inverse), _SAME_FRACTION):
            return system
        return system.model_copy(update={"atoms": old.atoms, "lattice": old.lattice})


def _unless_in_doubt(found: list[Statement], origin: str, system: SystemInput) -> StatedState:
    try:
        return stated_state(found, origin, system)
    except InputError:
        return StatedState(origin)


def _sites(system: SystemInput, inverse: Floats) -> Sites:
    atoms = system.atoms or []
    return Sites([atom.symbol for atom in atoms], np.array([a.position for a in atoms]) @ inverse)
