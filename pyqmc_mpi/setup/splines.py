"""The determinants of a solid, from its occupied bands and the input's keys for the splines."""

from collections.abc import Sequence
from typing import TypeVar

from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.meanfield.crystal.bands import Bands, spline_expansion
from pyqmc_mpi.meanfield.crystal.splining import SplineSettings, plane_wave_expansion
from pyqmc_mpi.setup.determinants import TrialDeterminants
from pyqmc_mpi.system.plane_waves import PlaneWaveBands
from pyqmc_mpi.system.supercell import Crystal

Occupied = TypeVar("Occupied", Bands, Sequence[PlaneWaveBands])


def splined(
    crystal: Crystal, up: Occupied, down: Occupied, energy: float | None, settings: OrbitalsInput
) -> TrialDeterminants:
    """`down is up` for a closed shell. `energy` is that of the determinants, if it is known."""
    wanted = SplineSettings(settings.spline_spacing)
    if isinstance(up, Bands):
        assert isinstance(down, Bands)
        expansion, description, warnings = spline_expansion(crystal, up, down, wanted)
    else:
        expansion, description, warnings = plane_wave_expansion(crystal, up, down, wanted)
    return TrialDeterminants(crystal.system, expansion, energy, description, warnings, settings)
