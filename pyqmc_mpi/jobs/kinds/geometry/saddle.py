"""Takes a search off a saddle point, where the forces show no way down."""

import numpy as np

from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.jobs.kinds.geometry.effort import LONGEST_MOVE, limited
from pyqmc_mpi.jobs.kinds.geometry.estimates import Estimates
from pyqmc_mpi.jobs.kinds.geometry.newton import NewtonStep, internal_modes, symmetriser
from pyqmc_mpi.system import Floats
from pyqmc_mpi.system.bonds import distances
from pyqmc_mpi.wavefunction.trial import Trial

_SAME_PLACE = 0.1  # bohr, in every distance between two atoms
_SOFTEST = 0.02  # hartree/bohr^2, in the first guess of the minimiser


def is_at_new_saddle(estimates: Estimates) -> bool:
    """If the forces have led back to one that was left, it is a saddle for Hartree-Fock alone."""
    if not (estimates.is_near(estimates.last_number) and estimates.last.is_saddle):
        return False
    steps = estimates.plan.steps
    here = distances(np.array(steps[-1].positions))
    left = [steps[step.number - 2] for step in steps if step.leaves_saddle]
    return all(abs(distances(np.array(s.positions)) - here).max() > _SAME_PLACE for s in left)


def way_down(settings: Input, newton: NewtonStep, trial: Trial) -> Floats | None:
    """(atoms, 3): the Hartree-Fock minimum below the saddle point, or a move towards it.

    None for a state that is defined by the irreps of this point group.
    """
    from pyqmc_mpi.meanfield.hessian import mean_field_minimum  # only rank 0 loads PySCF

    if settings.wavefunction.orbitals.occupations or trial.expansion.symmetry is not None:
        return None
    here = newton.system.positions
    mode = newton.lowest_mode.reshape(-1, 3)
    kick = LONGEST_MOVE * mode / np.linalg.norm(mode, axis=1).max()
    lowered = newton.system.moved(here + kick)
    curvatures, modes = internal_modes(newton.hessian, lowered, symmetriser(lowered))
    directions = modes / np.sqrt(np.maximum(abs(curvatures), _SOFTEST))
    found = mean_field_minimum(trial, [here + kick, here - kick], directions)
    # Stored orbitals cannot be made anew, and the optimiser mends them only after a short move.
    return here + limited(found - here) if settings.has_stored_orbitals else found
