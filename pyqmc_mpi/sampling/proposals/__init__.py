"""The proposals, by the names that inputs give them."""

from collections.abc import Callable

import numpy as np

from pyqmc_mpi.sampling.proposals.cube import Cube
from pyqmc_mpi.sampling.proposals.drift import Drift
from pyqmc_mpi.sampling.proposals.nuclear_drift import NuclearDrift
from pyqmc_mpi.sampling.proposals.proposal import Proposal
from pyqmc_mpi.sampling.proposals.transfer import spherical_with_transfers
from pyqmc_mpi.simd import Vector, in_every_lane
from pyqmc_mpi.system import Atom, System

_FIXED_STEP = 0.4  # of the square of rs, or of the size of the tightest valence shell if less


def _centres(system: System) -> tuple[Atom, ...]:
    """The nuclei that moves are built around. A cell has no cores, and so needs none."""
    return () if system.boundary.is_periodic else system.nuclei


def default_proposal(system: System) -> Proposal:
    """Spherical moves about the centres; without any, a drift move of one fixed step."""
    if _centres(system):
        return spherical_with_transfers(system)
    length = min([system.rs, *(2 / np.sqrt(atom.charge) for atom in system.nuclei)])
    return Drift(size=np.array([_FIXED_STEP * length**2]), limit=1.0)


def _improved(system: System, timestep: float) -> Proposal:
    bare = [atom for atom in _centres(system) if atom.cusp]
    if not bare:
        return Drift(size=np.array([timestep]), limit=0.5)
    return NuclearDrift(
        size=np.array([timestep]),
        nuclei=in_every_lane(Vector, np.array([atom.position for atom in bare])),
        charges=np.array([float(atom.cusp) for atom in bare]),
    )


PROPOSALS: dict[str, Callable[[System, float], Proposal]] = {
    "cube": lambda system, side: Cube(size=np.array([side])),
    "drift": lambda system, timestep: Drift(size=np.array([timestep]), limit=1.0),
    "spherical": lambda system, _: default_proposal(system),
    "plain": lambda system, timestep: Drift(size=np.array([timestep]), limit=0.0),
    "improved": _improved,
}
