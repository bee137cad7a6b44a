"""The determinants of a solid, from its occupied bands and the input's keys for the splines."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.crystal.bands import Bands, spline_expansion
from pyqmc_mpi.meanfield.crystal.splining import (
    SplineSettings,
    least_table_bytes,
    plane_wave_expansion,
)
from pyqmc_mpi.setup.determinants import TrialDeterminants
from pyqmc_mpi.system import System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.plane_waves import PlaneWaveBands
from pyqmc_mpi.system.supercell import Crystal

Occupied = TypeVar("Occupied", Bands, Sequence[PlaneWaveBands])


def splined(
    crystal: Crystal, up: Occupied, down: Occupied, energy: float | None, settings: OrbitalsInput
) -> TrialDeterminants:
    """`down is up` for a closed shell. `energy` is that of the determinants, if it is known."""
    wanted = _wanted(settings)
    if isinstance(up, Bands):
        assert isinstance(down, Bands)
        found = spline_expansion(crystal, up, down, wanted)
    else:
        found = plane_wave_expansion(crystal, up, down, wanted)
    choices = {f"spline_{name}": value for name, value in vars(found.chosen).items()}
    resolved = settings.model_copy(update=choices)
    return TrialDeterminants(
        crystal.system, found.expansion, energy, found.description, found.warnings, resolved
    )


def least_spline_bytes(given: SystemInput | None, settings: OrbitalsInput, system: System) -> float:
    """What is known of the table before there are any orbitals."""
    if given is None or given.lattice is None:
        return 0.0
    return least_table_bytes(Cell(np.array(given.lattice)), system.up, _wanted(settings))


def _wanted(settings: OrbitalsInput) -> SplineSettings:
    return SplineSettings(settings.spline_spacing, settings.spline_form, settings.spline_precision)
