"""The results of an optimisation."""

from typing import Any

from pyqmc_mpi.results.entries import Measurement
from pyqmc_mpi.results.report import Curve, Plot
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import Tree


class OptimisationEntry(Measurement):
    """`stage` is its part of a checkpoint, with one or more iterations."""

    def __init__(self, stage: Tree) -> None:
        self.stage = stage
        iterations = stage["iterations"]
        energy = self._by_iteration("energy")[-1]
        variance = self._by_iteration("variance")[-1]
        spread = energy.error**2 * iterations[-1]["test_samples"]
        super().__init__(
            label="Optimisation",
            kind="optimize",
            energy=energy,
            variance=variance,
            autocorrelation_time=spread / variance.value if variance.value > 0 else 1.0,
            walker_sweeps=sum(it["samples"] + it["test_samples"] for it in iterations),
            core_seconds=stage["core_seconds"],
            warnings=_warnings(stage),
        )

    def entry(self) -> dict[str, Any]:
        stored = {key: self.stage[key] for key in ("parameters", "converged", "iterations")}
        return super().entry() | stored

    def plots(self) -> dict[str, Plot]:
        energies = self._by_iteration("energy")
        numbers = range(1, len(energies) + 1)
        start = Curve.through([0], self._by_iteration("energy_before")[:1], "s", "grey", "start")
        curves = [start, Curve.through(numbers, energies, "o-")]
        if idle := [k for k in numbers if not self.stage["iterations"][k - 1]["accepted"]]:
            values = [energies[k - 1].value for k in idle]
            curves.append(Curve(idle, values, "X", "red", "no step taken"))
        variances = [Curve.through(numbers, self._by_iteration("variance"), "o-")]
        title = "Variance of the local energy"
        return {
            "energy by iteration": Plot("Energy", "iteration", "hartree", curves),
            "variance by iteration": Plot(title, "iteration", "hartree²", variances),
        }

    def _by_iteration(self, key: str) -> list[Estimate]:
        return [Estimate(**iteration[key]) for iteration in self.stage["iterations"]]


def _warnings(stage: Tree) -> list[str]:
    if stage["stalled"]:
        return [
            "it stalled short of a minimum: the derivatives still promise a gain, but the steps "
            "failed or were lost in noise. Use more `samples`, or fewer parameters"
        ]
    return [] if stage["converged"] else ["it ended before it converged"]
