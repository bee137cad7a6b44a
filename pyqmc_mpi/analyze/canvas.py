"""What all plots share. No text of the user's is drawn: captions are part of the page."""

import base64
import io
import math
from collections.abc import Callable
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pyqmc_mpi.results.report import Plot
from pyqmc_mpi.system import Floats

Panel = Callable[[Axes], None]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
GREY = "#888888"
_COLOURS = {"blue": BLUE, "red": RED, "grey": GREY, "green": GREEN, "orange": ORANGE}
MOST_POINTS = 400
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "errorbar.capsize": 2,
    "svg.hashsalt": "pyqmc_mpi",  # the same run gives the same page
}


def picture(panel: Panel) -> str:
    """One plot, as an SVG image in a data URI."""
    image = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]):  # whatever the user's matplotlibrc says
        figure = Figure(figsize=(3.9, 2.9), layout="constrained")
        panel(figure.add_subplot())
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def draw(plot: Plot, axes: Axes) -> None:
    for curve in plot.curves:
        style: dict[str, Any] = {"color": _COLOURS[curve.colour], "label": curve.label or None}
        if curve.errors is None:
            axes.plot(curve.x, curve.y, curve.form, **style)
        else:
            axes.errorbar(curve.x, curve.y, finite_errors(curve.errors), fmt=curve.form, **style)
    axes.set(title=plot.title, xlabel=plot.xlabel, ylabel=plot.ylabel, yscale=plot.yscale)
    counts = all(np.asarray(curve.x).dtype.kind == "i" for curve in plot.curves)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=counts))
    if any(curve.label for curve in plot.curves):
        axes.legend()


def bin_means(values: Floats, length: int, weights: Floats | None = None) -> Floats:
    """The means of bins of `length` steps; the last may be shorter. A spike still shows in them."""
    starts = np.arange(0, len(values), length)
    weights = np.ones(len(values)) if weights is None else weights
    return np.asarray(np.add.reduceat(values * weights, starts) / np.add.reduceat(weights, starts))


def bin_length(steps: int) -> int:
    """The steps per bin that keep a plot within MOST_POINTS points."""
    return max(math.ceil(steps / MOST_POINTS), 1)


def finite_errors(errors: ArrayLike) -> Floats:
    """The error bars to draw, with 0 for those that are infinite or NaN."""
    return np.where(np.isfinite(errors), errors, 0.0)
