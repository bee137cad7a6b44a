"""Plots of the densities that one series measured."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from pyqmc_mpi.analyze.canvas import BLUE, GREEN, GREY, RED, bin_length, bin_means, finite_errors
from pyqmc_mpi.system import Floats, System

_COLOURS = {"vmc": BLUE, "mixed": GREY, "extrapolated": GREEN, "pure": RED}
_DECADES = 4


def shells(title: str, distance: str, density: dict[str, Any], axes: Axes) -> None:
    """Plot 4 pi r^2 times the density, so that the area under the curve counts the particles."""
    radius = np.array(density["radius"])
    width = 2 * radius[0]
    length = bin_length(len(radius))
    area = 4 * np.pi * (radius**2 + width**2 / 12)
    for name in (name for name in _COLOURS if name in density):
        x, y, error = (
            bin_means(values, length)
            for values in (radius, area * density[name]["value"], area * density[name]["error"])
        )
        axes.plot(x, y, color=_COLOURS[name], label=name.replace("vmc", "VMC"))
        band = y - finite_errors(error), y + finite_errors(error)
        axes.fill_between(x, *band, color=_COLOURS[name], alpha=0.3, linewidth=0)
    axes.set(title=title, xlabel=f"{distance}, bohr", ylabel="4πr² density, 1/bohr")
    axes.set(xlim=(0, radius[-1] + width / 2), ylim=(0, None))
    axes.legend()


def correlation(title: str, abscissa: str, found: dict[str, Any], axes: Axes) -> None:
    """Plot S(k) or g(r), whose points are under the key `abscissa`."""
    for name in (name for name in _COLOURS if name in found):
        errors = finite_errors(np.array(found[name]["error"]))
        points = found[abscissa], found[name]["value"]
        label = name.replace("vmc", "VMC")
        axes.errorbar(*points, errors, fmt="o-", color=_COLOURS[name], label=label, markersize=3)
    axes.set(title=title, xlabel="k, 1/bohr" if abscissa == "k" else "r, bohr")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.legend()


def grid_slice(grid: dict[str, Any], system: System, axes: Axes) -> None:
    """The layer of cells, normal to an axis, in which the nuclei most nearly lie."""
    name = next((name for name in ("vmc", "pure") if name in grid), "mixed")
    nuclei = np.array([atom.position for atom in system.nuclei])
    corner = np.array(grid["corner"])
    spacing = grid["spacing"]
    normal = int(np.argmin(np.ptp(nuclei, axis=0)))
    plane = [k for k in range(3) if k != normal]
    density = np.moveaxis(np.reshape(grid[name]["value"], grid["shape"]), normal, 0)
    layer = int(np.argmax(density.sum(axis=(1, 2))))
    height = corner[normal] + layer * spacing
    _image(axes, density[layer], corner[plane] - spacing / 2, spacing)
    for atom in (atom for atom in system.nuclei if abs(atom.position[normal] - height) < 1):
        x, y = atom.position[plane]
        axes.text(x, y, atom.symbol, color="white", ha="center", va="center", weight="bold")
    axes.set(xlabel=f"{'xyz'[plane[0]]}, bohr", ylabel=f"{'xyz'[plane[1]]}, bohr")
    axes.set(title=f"Density at {'xyz'[normal]} = {height:z.2f} ({name.replace('vmc', 'VMC')})")


def spin_slice(grid: dict[str, Any], axes: Axes) -> None:
    """The layer of cells with the most spin in the mean, laid flat. A cell's may be skewed."""
    name = next((name for name in ("vmc", "pure") if name in grid), "mixed")
    density = np.reshape(grid[name]["value"], grid["shape"])
    layers = [(layer, normal) for normal in range(3) for layer in np.moveaxis(density, normal, 0)]
    values, normal = max(layers, key=lambda pair: np.square(pair[0]).mean())
    in_plane = np.linalg.qr(np.delete(grid["steps"], normal, axis=0).T, mode="r")
    x, y = np.tensordot(np.sign(np.diag(in_plane))[:, None] * in_plane, np.indices(values.shape), 1)
    top = float(abs(values).max()) or 1.0
    image = axes.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="up less down / bohr³")
    axes.set(title=f"Spin density ({name.replace('vmc', 'VMC')})", xlabel="bohr", aspect="equal")


def _image(axes: Axes, values: Floats, low: Floats, spacing: float) -> None:
    top = float(values.max()) or 1.0
    floor = top / 10**_DECADES
    high = low + spacing * np.array(values.shape)
    image = axes.imshow(
        np.maximum(values, floor).T,
        origin="lower",
        extent=(low[0], high[0], low[1], high[1]),
        norm=LogNorm(floor, top),
        cmap="magma_r",
    )
    axes.figure.colorbar(image, ax=axes, label="electrons / bohr³")
