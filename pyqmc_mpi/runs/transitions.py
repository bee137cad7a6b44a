"""The overlap and the transition dipole of two trial functions, by VMC."""

from typing import Any

import numpy as np

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.optimization.mixture import Draw, Mixture, integrals, linearised, mean_of_groups
from pyqmc_mpi.optimization.sampler import fresh_sampler
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import positions_of
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import Trial

_OVERLAP_WALKERS = 512
_OVERLAP_SAMPLES = 192


def _mixture(context: Context, trials: tuple[Trial, Trial], walkers: int, label: int) -> Mixture:
    samplers = [
        fresh_sampler(context, trial, walkers, "transition", label, side)
        for side, trial in enumerate(trials)
    ]
    return Mixture(context.world, *samplers)


def _entry(groups: Floats) -> dict[str, float]:
    return vars(mean_of_groups(groups))


def _overlap(means: Floats) -> Floats:
    """From means whose first term is a_0 a_1."""
    found = integrals(means)
    return np.asarray(found[..., 2] / np.sqrt(found[..., 0]))


def measure_overlaps(context: Context, state: RunState, walkers: int) -> None:
    """Store those of the latest trial function with its lower states, if it is new. Collective."""
    trial = state.trial_at(len(state.stages))
    iterations = sum(len(stage.iterations) for stage in state.optimisations.values())
    if not trial.lower or (state.overlaps and state.overlaps["iterations"] == iterations):
        return
    size = max(walkers, _OVERLAP_WALKERS)
    entries = [
        {"root": root} | _overlap_entry(_mixture(context, (lower.trial, trial), size, root))
        for root, lower in enumerate(trial.lower, 1)
    ]
    state.overlaps = {"iterations": iterations, "states": entries}


def _overlap_entry(mixture: Mixture) -> dict[str, Any]:
    """The overlap, and how far the second function's VMC energy lies above the first's."""

    def terms(draw: Draw) -> list[Floats]:
        energy = evaluate(mixture.samplers[draw.side].tile, draw.walkers, draw.step).energy
        return [draw.amplitudes[0] * draw.amplitudes[1], energy]

    groups = mixture.means(terms, _OVERLAP_SAMPLES)
    gap = groups[:, 1, 3] - groups[:, 0, 3]
    return _entry(linearised(_overlap, groups)) | {"gap": _entry(gap)}


def measure_transition(
    context: Context, excited: Trial, walkers: int, samples: int
) -> dict[str, Any]:
    """From the context's trial function: the overlap, the dipole and its square. Collective."""
    electrons = excited.system.electrons

    def terms(draw: Draw) -> list[Floats]:
        dipoles = -positions_of(draw.walkers, electrons).cumsum(axis=1)[:, -1].T
        product = draw.amplitudes[0] * draw.amplitudes[1]
        return [product, *(product * dipoles), *dipoles]

    groups = _mixture(context, (context.trial, excited), walkers, 0).means(terms, samples)
    dipoles = linearised(_transition_dipole, groups)
    components = [_entry(component) for component in dipoles.T]
    values, errors = (np.array([one[key] for one in components]) for key in ("value", "error"))
    # Noise adds its variance to a square, and gives one of zero an error too.
    slope = mean_of_groups(2 * dipoles @ values).error
    square = max(float(values @ values - errors @ errors), 0.0)
    return {
        "overlap": _entry(linearised(_overlap, groups)),
        "dipole": {"value": values.tolist(), "error": errors.tolist()},
        "square": {"value": square, "error": float(np.sqrt(slope**2 + 2 * np.sum(errors**4)))},
    }


def _transition_dipole(means: Floats) -> Floats:
    """Between the states made orthogonal by Lowdin's method, so that no origin enters:

    (mu_01 - S (mu_00 + mu_11) / 2) / (1 - S^2).
    """
    found = integrals(means)
    overlap = _overlap(means)[..., None]
    between = found[..., 3:6] / np.sqrt(found[..., :1])
    return np.asarray((between - overlap * means[..., 6:].mean(axis=-2)) / (1 - overlap**2))
