"""How a geometry is read for a run that began when less of it was used, so that it can resume."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.statements import Statement
from pyqmc_mpi.formats.geometry.xyz import Geometry
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.input.stated_state import StatedState, stated_state
from pyqmc_mpi.input.system_rules import rules_of
from pyqmc_mpi.system import Floats

_SAME_FRACTION = 1e-3  # a CIF's rounded coordinates were not moved onto their special positions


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
    """The `keys` under `system` that the run began with, and whether it used the comment line."""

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
