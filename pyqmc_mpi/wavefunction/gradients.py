"""The gradients of E_L and of ln Psi with respect to every particle of a tile."""

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    IntList,
    Lanes,
    TableOf,
    Vector,
    VectorList,
    kernel,
    lane_numbers,
    method,
    sum_lanes,
    vector,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.system import Integers, System


class Gradients(Bundle):
    """The particles are the electrons, then the nuclei, and then any ghosts."""

    electrons: int
    of_atoms: IntList  # the place of each atom among the particles
    energy: VectorList
    logarithm: VectorList  # the electrons' places are unused, since those are the drift
    # (walker, particle): what the quadratures add to `energy`, with a point in each lane
    by_point: TableOf[Vector]

    @method
    def clear(self) -> None:
        for k in range(len(self.energy)):
            self.energy[k] = zero_of(self.energy)
            self.logarithm[k] = zero_of(self.energy)

    @method
    def collect_points(self) -> None:
        """Sum `by_point` into `energy`, and clear it."""
        for walker in range(WIDTH):
            for k in range(len(self.energy)):
                part = self.by_point[walker, k]
                total = vector(sum_lanes(part.x), sum_lanes(part.y), sum_lanes(part.z))
                self.energy[k] += where(lane_numbers() == walker, total, 0.0)
                self.by_point[walker, k] = zero_of(self.energy)


@kernel
def add_pair(out: VectorList, first: int, second: int, gradient: Vector) -> None:
    """Add the `gradient` of a function of r_first - r_second."""
    out[first] += gradient
    out[second] -= gradient


@kernel
def sum_for_walker(by_point: Lanes, walker: int) -> Lanes:
    """The sum over the points in the walker's own lane, and 0 in the others."""
    return where(lane_numbers() == walker, sum_lanes(by_point), 0.0)


def particles_of_atoms(system: System) -> Integers:
    """(atoms,): the place of each among the particles."""
    order = np.argsort([atom.ghost for atom in system.atoms], kind="stable")
    return np.asarray(system.electrons + np.argsort(order))


def new_gradients(system: System) -> Gradients:
    particles = system.electrons + len(system.atoms)
    return Gradients(
        electrons=system.electrons,
        of_atoms=particles_of_atoms(system),
        energy=zeros(Vector, particles),
        logarithm=zeros(Vector, particles),
        by_point=zeros(Vector, WIDTH, particles),
    )
