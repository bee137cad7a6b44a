"""The parts of an error bar beside the noise of sampling, as results.json and the log have them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.estimators.lasting import lasting_errors, long_step_bias
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.estimators.window import pocket_error
from pyqmc_mpi.system import System

Answer = dict[str, Any]  # the entry of a stage's only series, or of its extrapolation
_SOURCES = {
    "sampling": "sampling",
    "jastrow": "the noise in the Jastrow factor",
    "window": "the window of pure DMC",
    "timestep": "the curvature at long time steps",
}
_MORE_SAMPLES = "give the optimiser more `samples`"
_REMEDIES = {
    "jastrow": f"{_MORE_SAMPLES}, or use `localization: determinant_tmoves`",
    "window": "use a longer `window`",
    "pockets": "use more `walkers`, since each stays in its nodal pocket",
}
_DECISIVE = 0.8  # of the target; a lasting error above it leaves too little for sampling


def of_stage(answer: Answer, records: list[Record], system: System) -> dict[str, float]:
    errors = lasting_errors(records)
    if answer.get("order") == 1 and (bias := long_step_bias(records, system)):
        errors["timestep"] = bias
    return errors


def of_sum(coefficients: Sequence[float], answers: list[Answer]) -> dict[str, float]:
    """For sum_s c_s E_s. The bias of long time steps goes with the electrons, and so can cancel."""
    errors = {}
    for name in ("jastrow", "window", "timestep"):
        parts = [answer.get("error_budget", {}).get(name, 0.0) for answer in answers]
        terms = np.multiply(coefficients, parts)
        errors[name] = float(abs(terms.sum()) if name == "timestep" else np.linalg.norm(terms))
    return {name: error for name, error in errors.items() if error > 1e-12}


def widen(answer: Answer, errors: dict[str, float]) -> None:
    """Add `errors` in quadrature to that of the `energy`, and list them all."""
    if errors:
        energy = answer["energy"]
        answer["error_budget"] = {"sampling": energy["error"]} | errors
        answer["energy"] = energy | {"error": math.hypot(energy["error"], *errors.values())}


def sampled(answer: Answer) -> dict[str, float]:
    """The energy as it was before `widen`."""
    energy: dict[str, float] = answer["energy"]
    return energy | {"error": answer.get("error_budget", {}).get("sampling", energy["error"])}


def budget_note(title: str, answer: Answer) -> str:
    parts = [f"{error:.1e} from {_SOURCES[name]}" for name, error in answer["error_budget"].items()]
    return f"{title}: the error holds {', '.join(parts)}"


def missed_by_energy(answer: Answer, records: list[Record], target: float) -> list[str]:
    """Why the error is above its `target`, if it is. Long time steps have their own warning."""
    lasting = lasting_errors(records)
    if math.hypot(sampled(answer)["error"], *lasting.values()) <= target:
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
