"""The lowest eigenvectors of the Hamiltonian at one k, by Davidson's method in blocks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.meanfield.plane_waves.basis import Orbitals, mixed, overlaps
from pyqmc_mpi.system import Floats

_MOST_ITERATIONS = 60
_SPACE = 3  # times the bands, at which it starts again from them
_DEPENDENT = 1e-4  # an eigenvalue of the overlap of unit vectors, in single precision
# The preconditioner is 1 / (q^2 / 2 + s), where s is this share of the orbital's kinetic energy,
# but at least so many hartree.
_SHIFT = 0.25, 0.5


def lowest_states(
    hamiltonian: Callable[[Orbitals], Orbitals],
    kinetic: NDArray[np.float32],
    start: Orbitals,
    tolerances: Floats,
) -> tuple[Floats, Orbitals]:
    """The levels and the orbitals, as many as there are `tolerances` for the errors of the levels.

    `start` must span at least so many. `kinetic` has the energy of each wave.
    """
    bands = len(tolerances)
    space = _orthonormal(start)
    images = hamiltonian(space)
    matrix = overlaps(space, images)
    active = np.arange(bands)
    for _ in range(_MOST_ITERATIONS):
        levels, vectors = np.linalg.eigh(matrix)
        orbitals = mixed(vectors[:, active], space)
        residuals = (
            mixed(vectors[:, active], images) - levels[active, None].astype(np.float32) * orbitals
        )
        shifts = np.maximum(_SHIFT[0] * (abs(orbitals) ** 2 @ kinetic), _SHIFT[1])
        steps = residuals * (1 / (kinetic + shifts[:, None]))
        # To second order, that is what the steps would gain.
        is_open = (
            np.einsum("ij,ij->i", residuals.view(np.float32), steps.view(np.float32))
            > tolerances[active]
        )
        if not is_open.any():
            break
        active = active[is_open]
        if len(space) + len(active) > _SPACE * bands:
            space = mixed(vectors[:, :bands], space)
            images = mixed(vectors[:, :bands], images)
            matrix = np.diag(levels[:bands])
        steps = steps[is_open]
        new = _orthonormal(steps - mixed(overlaps(space, steps), space))
        space = np.vstack([space, new])
        images = np.vstack([images, hamiltonian(new)])
        columns = overlaps(space, images[-len(new) :])
        matrix = np.vstack([np.hstack([matrix, columns[: -len(new)]]), columns.conj().T])
    else:
        levels, vectors = np.linalg.eigh(matrix)
    return levels[:bands], mixed(vectors[:, :bands], space)


def _orthonormal(vectors: Orbitals) -> Orbitals:
    """They span the same space, less any directions that are lost in rounding."""
    while True:
        matrix = overlaps(vectors, vectors)
        scales = 1 / np.sqrt(matrix.diagonal().real)
        sizes, directions = np.linalg.eigh(scales[:, None] * matrix * scales)
        kept = sizes > _DEPENDENT
        vectors = mixed(scales[:, None] * directions[:, kept] / np.sqrt(sizes[kept]), vectors)
        if sizes[kept][0] > 0.1:  # or else rounding has left them short of orthonormal
            return vectors
