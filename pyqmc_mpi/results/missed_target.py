"""Why an error bar has stayed above its target, and what would help."""

import math

import numpy as np

from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.estimators.lasting import lasting_errors
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.estimators.window import pocket_error
from pyqmc_mpi.results.entries import Entry

_MORE_SAMPLES = "give the optimiser more `samples`"
_REMEDIES = {
    "jastrow": f"{_MORE_SAMPLES}, or use `localization: determinant_tmoves`",
    "window": "use a longer `window`",
    "pockets": "use more `walkers`, since each stays in its nodal pocket",
}
_DECISIVE = 0.8  # of the target; a lasting error above it leaves too little for sampling


def missed_by_energy(answer: Entry, records: list[Record], target: float) -> list[str]:
    """Long time steps have their own warning."""
    lasting = lasting_errors(records)
    if math.hypot(answer.sampled.error, *lasting.values()) <= target:
        return []
    lasting["pockets"] = max(map(pocket_error, records))
    is_decisive = math.hypot(*lasting.values()) > _DECISIVE * target / math.sqrt(len(records))
    return [_missed(target, _REMEDIES[max(lasting, key=lasting.__getitem__)] * is_decisive)]


def missed_by_forces(forces: Forces, target: float) -> list[str]:
    if forces.largest_error <= target:
        return []
    return [_missed(target, _MORE_SAMPLES * bool(np.max(forces.noise) > (_DECISIVE * target) ** 2))]


def _missed(target: float, remedy: str) -> str:
    if not remedy:
        return f"`steps` ran out before the error reached {target:g}"
    return f"more steps alone will not bring the error down to {target:g}: {remedy}"
