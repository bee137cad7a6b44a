"""The errors of a stage's energy that all its series share, and that more steps do not lower."""

import math
from collections.abc import Sequence

import numpy as np

from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.estimators.window import window_error
from pyqmc_mpi.system import System

USUAL_TIMESTEP = 0.04  # 1/hartree; the longest, unless a tight shell needs a shorter one
# A straight line through a system's long time steps misses the zero-step energy by up to this much
# for each electron, in hartree, where all atoms have pseudopotentials.
_BIAS_OF_LONG_STEPS = 1.5e-5
# Determinant T-moves leave a rough local energy in the cores, and so a term -b tau^2 that is far
# larger. This is water's b for each electron, in hartree^3.
_CURVATURE_OF_DETERMINANT_T_MOVES = 0.045


def lasting_errors(records: list[Record]) -> dict[str, float]:
    """In hartree, by their names in results.json. Those that a stage lacks are left out."""
    errors = {"jastrow": _jastrow_error(records), "window": window_error(records)}
    return {name: error for name, error in errors.items() if error}


def long_step_bias(timesteps: Sequence[float | None], localization: str, system: System) -> float:
    """That of a straight line through `timesteps`, in hartree.

    A line through two points of b tau^2 misses zero by b tau_1 tau_2.
    """
    steps = sorted({step for step in timesteps if step}, reverse=True)
    if len(steps) > 1 and localization == "determinant_tmoves" and system.has_nonlocal_ecp:
        return _CURVATURE_OF_DETERMINANT_T_MOVES * steps[0] * steps[-1] * system.electrons
    if not (system.nuclei and all(atom.ecp for atom in system.nuclei)):
        return 0.0
    are_long = steps[:3] == system.long_timesteps != system.timesteps(USUAL_TIMESTEP)
    return _BIAS_OF_LONG_STEPS * system.electrons if are_long else 0.0


def _jastrow_error(records: list[Record]) -> float:
    """The changes of the energy in quadrature, less the noise of measuring them."""
    measured = [record.jastrow_changes for record in records if record.jastrow_changes is not None]
    if sum(map(len, measured)) < 2:
        return 0.0
    changes = np.vstack(measured)
    squares = changes.mean(axis=0) ** 2 - changes.var(axis=0, ddof=1) / len(changes)
    return math.sqrt(max(squares.sum(), 0.0))
