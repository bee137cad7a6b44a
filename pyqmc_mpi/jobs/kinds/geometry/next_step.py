"""Where the next step of a search goes, also off a saddle point, and how precise it must be."""

import math
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.jobs.kinds.geometry.estimates import Estimates
from pyqmc_mpi.jobs.kinds.geometry.newton import NewtonStep, internal_modes, symmetriser
from pyqmc_mpi.system import Floats
from pyqmc_mpi.system.bonds import distances
from pyqmc_mpi.wavefunction.trial import Trial

_LONGEST_MOVE = 0.3  # bohr, of any atom in one step
_LEFT_OVER = 0.15  # the share of a Newton step that is still missing after it, roughly
_NOISE_SHARE = 0.05  # of a Newton step, as the error of the next one
# Two steps at this multiple of the target error reach it together, and the second checks the first.
FINAL_SHARE = 0.95 * math.sqrt(2)
_SAME_PLACE = 0.1  # bohr, in every distance between two atoms
_SOFTEST = 0.02  # hartree/bohr^2, in the first guess of the minimiser


class NextStep(NamedTuple):
    """Its `positions` (atoms, 3), its `force_error` in hartree/bohr, and whether it `is_rough`."""

    positions: Floats
    force_error: float
    is_rough: bool


def plan_next_step(estimates: Estimates) -> NextStep:
    """The errors shrink with the steps. VMC serves until it has found its own minimum."""
    last = estimates.last
    target = estimates.plan.target_error or 0.0
    error = max(last.error_of(last.estimate), 1e-12)
    was_rough = estimates.plan.steps[estimates.last_number - 1].is_rough
    # DMC does not feel the optimiser's noise, so VMC need not wait for that to fall.
    sampling_error = float(last.forces.sampling_error.max())
    sampled = error * sampling_error / max(last.forces.largest_error, 1e-300)
    is_far = _LEFT_OVER * last.length > max(target, error - sampled)
    is_rough = was_rough and (is_far or sampled > 2 * target)
    wanted = max(_NOISE_SHARE * last.length, target if is_rough else FINAL_SHARE * target)
    move = _limited(estimates.positions.value.reshape(-1, 3) - last.system.positions)
    force_error = last.forces.largest_error * wanted / error
    return NextStep(last.system.positions + move, force_error, is_rough)


def _limited(move: Floats) -> Floats:
    """(atoms, 3): `move`, shortened if need be to the longest that an atom may make."""
    return move / max(float(np.linalg.norm(move, axis=1).max()) / _LONGEST_MOVE, 1.0)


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
    kick = _LONGEST_MOVE * mode / np.linalg.norm(mode, axis=1).max()
    lowered = newton.system.moved(here + kick)
    curvatures, modes = internal_modes(newton.hessian, lowered, symmetriser(lowered))
    directions = modes / np.sqrt(np.maximum(abs(curvatures), _SOFTEST))
    found = mean_field_minimum(trial, [here + kick, here - kick], directions)
    # Stored orbitals cannot be made anew, and the optimiser mends them only after a short move.
    return here + _limited(found - here) if settings.has_stored_orbitals else found
