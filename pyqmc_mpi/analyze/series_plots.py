"""Plots of one VMC or DMC series."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pyqmc_mpi.analyze.canvas import BLUE, GREY, ORANGE, RED, bin_length, bin_means, finite_errors
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.system import Floats


def energy_trace(record: Record, averages: Averages | None, axes: Axes) -> None:
    """`averages` is None for a series that is still warming up."""
    rows = record.series.rows[1:]
    weights = rows[:, column.WEIGHT]
    _trace(axes, rows[:, column.ENERGY] / weights, weights, color=BLUE)
    if averages:
        energy = averages.energy.estimate
        axes.axhline(energy.value, color=RED, label=f"mean, {energy}")
    axes.set(title="Energy", ylabel="hartree")
    _mark_cuts(axes, record, averages)


def population(record: Record, averages: Averages | None, axes: Axes) -> None:
    rows = record.series.rows[1:]
    _trace(axes, rows[:, column.WALKERS], None, color=ORANGE, label="walkers")
    _trace(axes, rows[:, column.WEIGHT], None, color=BLUE, label="total weight")
    axes.axhline(record.walkers, color=RED, label="target")
    axes.set(title="Population")
    _mark_cuts(axes, record, averages)


def _trace(axes: Axes, values: Floats, weights: Floats | None, **style: str) -> None:
    length = bin_length(len(values))
    steps = bin_means(np.arange(1.0, len(values) + 1), length)
    (line,) = axes.plot(steps, bin_means(values, length, weights), linewidth=0.7)
    line.set(**style)
    axes.set(xlabel="step" + (f" (means of {length})" if length > 1 else ""))
    axes.set_xlim(0, len(values) + 1)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _mark_cuts(axes: Axes, record: Record, averages: Averages | None) -> None:
    warmup = record.warmup if record.warm else record.step
    axes.axvspan(0, warmup + 0.5, color=GREY, alpha=0.25, linewidth=0, label="warm-up")
    if averages and averages.discarded:
        end = warmup + averages.discarded
        axes.axvspan(warmup + 0.5, end + 0.5, color=RED, alpha=0.15, linewidth=0, label="discarded")
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.25 * (high - low))  # room for the legend
    axes.legend(loc="upper right", ncols=3, columnspacing=0.8, handlelength=1, handletextpad=0.4)


def blocking_curve(averages: Averages, axes: Axes) -> None:
    blocking = averages.energy
    lengths = 2 ** np.arange(len(blocking.errors))
    errors = 1e3 * finite_errors(blocking.errors)
    spreads = errors / np.sqrt(2 * np.maximum(blocking.steps // lengths - 1, 1))
    axes.errorbar(lengths, errors, spreads, fmt="o-", color=BLUE)
    verdict = "chosen" if blocking.plateau else "no plateau"
    axes.plot(
        blocking.block_length,
        1e3 * finite_errors(np.array([blocking.estimate.error]))[0],
        "o",
        color=RED,
        markersize=10,
        fillstyle="none",
        markeredgewidth=1.5,
        label=f"{verdict}: {blocking.blocks} blocks of {blocking.block_length}",
    )
    axes.set(title="Blocking", xlabel="steps in a block", ylabel="error of the energy, mHa")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    axes.legend(loc="upper left")
