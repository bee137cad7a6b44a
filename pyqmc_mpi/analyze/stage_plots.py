"""Plots of whole stages: the course of an optimisation or a search, and an extrapolation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pyqmc_mpi.analyze.canvas import BLUE, GREY, RED, finite_errors
from pyqmc_mpi.results.geometry.summary import GeometrySummary
from pyqmc_mpi.results.table import largest_force
from pyqmc_mpi.statistics import Estimate

Part = dict[str, Any]


def _points(axes: Axes, x: Any, estimates: list[Part], form: str, **style: Any) -> None:
    errors = finite_errors([estimate["error"] for estimate in estimates])
    axes.errorbar(x, [estimate["value"] for estimate in estimates], errors, fmt=form, **style)


def optimisation_energy(iterations: list[Part], axes: Axes) -> None:
    _points(axes, [0], [iterations[0]["energy_before"]], "s", color=GREY, label="start")
    _by_iteration(axes, iterations, "energy")
    if rejected := [k for k, step in enumerate(iterations, 1) if not step["accepted"]]:
        energies = [iterations[k - 1]["energy"]["value"] for k in rejected]
        axes.plot(rejected, energies, "x", color=RED, markersize=7, zorder=3, label="no step taken")
    axes.set(title="Energy", ylabel="hartree")
    axes.legend()


def optimisation_variance(iterations: list[Part], axes: Axes) -> None:
    _by_iteration(axes, iterations, "variance")
    axes.set(title="Variance of the local energy", ylabel="hartree²")
    axes.set_ylim(bottom=0)


def _by_iteration(axes: Axes, iterations: list[Part], key: str) -> None:
    _points(axes, range(1, len(iterations) + 1), [it[key] for it in iterations], "o-", color=BLUE)
    axes.set(xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def extrapolation(fit: Part, entries: list[Part], axes: Axes) -> None:
    x = np.linspace(0, 1.05 * max(fit["points"]), 60)
    shape = "straight line" if fit["order"] == 1 else "parabola"
    axes.plot(x, np.polyval(fit["coefficients"][::-1], x), color=GREY, label=shape)
    _points(axes, fit["points"], [entry["energy"] for entry in entries], "o", color=BLUE)
    _points(axes, [0], [fit["energy"]], "D", color=RED, label=str(Estimate(**fit["energy"])))
    variable = "time step, 1/hartree" if fit["variable"] == "timestep" else "1 / walkers"
    axes.set(title="Extrapolation", xlabel=variable, ylabel="energy, hartree")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend()


def search_forces(summary: GeometrySummary, axes: Axes) -> None:
    numbers = list(summary.newton_steps)
    forces = [newton.forces for newton in summary.newton_steps.values()]
    axes.plot(numbers, [largest_force(f).value for f in forces], "o-", color=BLUE, label="force")
    axes.plot(numbers, [f.largest_error for f in forces], "s--", color=GREY, label="error")
    axes.set(title="Largest component", xlabel="step", ylabel="hartree/bohr", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
