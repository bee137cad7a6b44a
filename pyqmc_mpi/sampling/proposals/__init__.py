"""The proposals, by the names that inputs give them."""

from collections.abc import Callable

import numpy as np

from pyqmc_mpi.sampling.proposals.cube import Cube
from pyqmc_mpi.sampling.proposals.drift import Drift
from pyqmc_mpi.sampling.proposals.nuclear_drift import NuclearDrift
from pyqmc_mpi.sampling.proposals.proposal import Proposal
from pyqmc_mpi.sampling.proposals.transfer import spherical_with_transfers
from pyqmc_mpi.simd import Vector, in_every_lane
from pyqmc_mpi.system import System

_STEP_IN_A_CELL = 0.4  # of the square of its length scale


def _length_scale(system: System) -> float:
    """In a cell: rs, or the size of the tightest valence shell if that is less."""
    return min([system.rs, *(2 / np.sqrt(atom.charge) for atom in system.nuclei)])


def _default(system: System) -> Proposal:
    """A cell has no cores, and so no lengths far apart. One drift step suits it all."""
    if system.boundary.is_periodic:
        return Drift(size=np.array([_STEP_IN_A_CELL * _length_scale(system) ** 2]), limit=1.0)
    return spherical_with_transfers(system)


def _improved(system: System, timestep: float) -> Proposal:
    bare = [atom for atom in system.nuclei if atom.cusp]
    if not bare or system.boundary.is_periodic:
        return Drift(size=np.array([timestep]), limit=0.5)
    return NuclearDrift(
        size=np.array([timestep]),
        nuclei=in_every_lane(Vector, np.array([atom.position for atom in bare])),
        charges=np.array([float(atom.cusp) for atom in bare]),
    )


PROPOSALS: dict[str, Callable[[System, float], Proposal]] = {
    "cube": lambda system, side: Cube(size=np.array([side])),
    "drift": lambda system, timestep: Drift(size=np.array([timestep]), limit=1.0),
    "spherical": lambda system, _: _default(system),
    "plain": lambda system, timestep: Drift(size=np.array([timestep]), limit=0.0),
    "improved": _improved,
}
