"""What an optimisation remembers between iterations, and when it has come to its end."""

import math
from dataclasses import dataclass, field
from typing import Any

from pyqmc_mpi.optimization.comparison import Quality
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import Trial

SAMPLE_INCREASES = 3  # one for each of the first iterations without a gain
_FINAL_ITERATIONS = 2  # in a row without a gain, at the full sample
_SIGNIFICANT = 2.5  # standard errors
# A fit of P parameters to M samples predicts a gain of about variance P / M from noise alone. One
# to a third of the samples leaves as much to gain.
_MOST_NOISE_AT_A_MINIMUM = 2.5  # times that
FEWEST_PER_PARAMETER = 300  # samples; the noise of fewer does not count as a minimum
_NEGLIGIBLE_GAIN = 1e-5  # hartree per electron
_GAIN_AT_A_MINIMUM = 2e-4  # hartree per electron, that the derivatives may still promise there


@dataclass(frozen=True, eq=False)
class Step:
    """A `change` of the parameters that was accepted, and the quality of the function before it."""

    change: Floats
    before: Quality

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Step":
        before = {name: Estimate(**estimate) for name, estimate in tree["before"].items()}
        return cls(tree["change"], Quality(**before))


@dataclass(eq=False)
class Progress:
    """All that an optimisation remembers between iterations, beside its walkers.

    iterations  as results.json lists them
    path        the steps that led to `trial`; undoing them gives back any earlier function
    stalls      iterations without a significant gain
    lower_done  how many of the trial function's lower states have had their turn, which comes first
    below       the progress of the one whose turn it is

    A function that `is_taken_over` has the Jastrow factor of another run, and needs no iteration.
    """

    trial: Trial
    iterations: list[dict[str, Any]] = field(default_factory=list)
    path: list[Step] = field(default_factory=list)
    stalls: int = 0
    parameters: int = 0
    core_seconds: float = 0.0
    lower_done: int = 0
    below: "Progress | None" = None
    is_taken_over: bool = False

    @property
    def gains_ended(self) -> bool:
        return self.is_taken_over or self.stalls >= SAMPLE_INCREASES + _FINAL_ITERATIONS

    @property
    def converged(self) -> bool:
        """Whether the gains ended at a minimum, and not because the steps failed or were noise.

        A predicted gain comes from the samples that its step was fitted to, so it overstates what
        is left. One that is small all the same shows a minimum. One that an earlier step has made
        good is no longer left.
        """
        if self.is_taken_over or not self.gains_ended:
            return self.gains_ended
        *earlier, last = self.iterations[-_FINAL_ITERATIONS:]
        # Iterations from checkpoint format 1 have no prediction, and keep their verdict.
        unmet = [
            one
            for one in earlier
            if one["samples"] == last["samples"]
            and one["gain"]["value"] < (one["predicted_gain"] or 0)
        ]
        predictions = [one["predicted_gain"] or 0 for one in (*unmet, last)]
        return bool(sum(predictions) / len(predictions) <= self._prediction_at_a_minimum)

    @property
    def gain_at_a_minimum(self) -> float:
        """The largest predicted gain that counts as none, in hartree."""
        return _GAIN_AT_A_MINIMUM * self.trial.system.electrons

    @property
    def _prediction_at_a_minimum(self) -> float:
        """The same, with the noise of the last iteration's sample."""
        noise = self._noise(FEWEST_PER_PARAMETER * self._jastrow_parameters)
        return max(self.gain_at_a_minimum, _MOST_NOISE_AT_A_MINIMUM * noise)

    @property
    def _jastrow_parameters(self) -> int:
        count = sum(term.parameters.size for term in self.trial.jastrow.values())
        return min(count, self.parameters)

    def _noise(self, fewest_samples: int = 0) -> float:
        """variance P / M for the Jastrow factor in the last iteration, in hartree."""
        last = self.iterations[-1]
        variance = min(last["variance"]["value"], 2 * self.trial.system.typical_variance)
        return float(variance * self._jastrow_parameters / max(last["samples"], fewest_samples))

    def gain_of_last(self, count: int) -> Estimate:
        """That of so many iterations together."""
        gains = [Estimate(**iteration["gain"]) for iteration in self.iterations[-count:]]
        return Estimate(sum(g.value for g in gains), math.hypot(*(g.error for g in gains)))

    def count_gain(self, iterations: int, worthwhile: float, same_nodes: bool) -> None:
        """That of the last `iterations`. Each must gain the `worthwhile` hartree to pay for itself.

        A gain must also be significant, and more than a larger sample would bring anyway.
        """
        gain = self.gain_of_last(iterations)
        worthwhile = min(worthwhile, self.gain_at_a_minimum)
        negligible = max(_NEGLIGIBLE_GAIN * self.trial.system.electrons, iterations * worthwhile)
        if gain.value > max(_SIGNIFICANT * gain.error, negligible, self._noise()):
            self.stalls = min(self.stalls, SAMPLE_INCREASES)
        elif self._leaves_nothing(worthwhile, same_nodes):
            self.stalls = SAMPLE_INCREASES + _FINAL_ITERATIONS
        else:
            self.stalls += 1

    def _leaves_nothing(self, worthwhile: float, same_nodes: bool) -> bool:
        """Whether an iteration without a gain can be the last.

        It can if it had a third of the full sample or more, and predicts nothing `worthwhile`. So
        can one that predicts only noise, after a step with the `same_nodes` at the full sample.
        """
        last = self.iterations[-1]
        if self.stalls >= SAMPLE_INCREASES - 1 and last["predicted_gain"] < worthwhile:
            return True
        is_noise = last["predicted_gain"] < self._prediction_at_a_minimum
        has_step = any(
            one["accepted"] for one in self.iterations if one["samples"] == last["samples"]
        )
        return bool(self.stalls >= SAMPLE_INCREASES and same_nodes and has_step and is_noise)
