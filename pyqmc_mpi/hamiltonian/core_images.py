"""Pseudopotentials that reach past the cell, so that an electron feels several images of one core.

The cores are then those of a larger cell, in which the nearest image of each is enough. Unlike an
image that is counted from the nearest one, such a core stays the same during a T-move about it,
so the move is still its own reverse.
"""

import math
from dataclasses import replace

import numpy as np

from pyqmc_mpi.hamiltonian.radial import local_radius, reach
from pyqmc_mpi.simd import Bundle, Vector, VectorList, in_every_lane, kernel
from pyqmc_mpi.system import Atom, System
from pyqmc_mpi.wavefunction.periodic.lattice import Lattice, build_lattice, minimum_image


class CoreImages(Bundle):
    lattice: Lattice  # of the larger cell
    centres: VectorList  # per core


@kernel
def from_image(images: CoreImages, core: int, point: Vector) -> Vector:
    return minimum_image(images.lattice, point - images.centres[core])


def cores_and_images(
    system: System, has_distances: bool = True
) -> tuple[tuple[Atom, ...], list[CoreImages]]:
    """The nuclei that carry the potentials, and their one `CoreImages` if they need it.

    In a cell, they also do unless the wave function `has_distances` to the nuclei.
    """
    potentials = {atom.ecp for atom in system.nuclei if atom.ecp}
    radius = max(reach(ecp.terms) for ecp in potentials)
    if radius <= system.boundary.radius and (has_distances or math.isinf(system.boundary.radius)):
        return system.nuclei, []
    larger, shifts = system.cell.multiple_that_holds(radius)
    cores = [atom for atom in system.nuclei if atom.ecp]
    copies = [replace(atom, position=atom.position + shift) for shift in shifts for atom in cores]
    centres = in_every_lane(Vector, np.array([atom.position for atom in copies]))
    lattice = build_lattice(larger, max(radius, *(local_radius(ecp.terms) for ecp in potentials)))
    return tuple(copies), [CoreImages(lattice=lattice, centres=centres)]
