"""Which plots a run has, under which headings."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from pyqmc_mpi.analyze import density_plots, series_plots
from pyqmc_mpi.analyze.canvas import Panel, draw
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.results.series_entry import series_label
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.system import System

Panels = dict[str, Panel]  # the keys are the images' alt texts
_CORRELATIONS = {
    "structure_factor": ("S(k)", "k"),
    "pair_correlation_like": ("g(r), like spins", "radius"),
    "pair_correlation_unlike": ("g(r), unlike spins", "radius"),
}


def sections(summary: Summary) -> Iterator[tuple[str, Panels]]:
    """In the order of the stages, with a stage's extrapolation before its series."""
    for stage in summary.stages:
        for part in stage.parts:
            if plots := part.plots():
                yield part.label, {name: partial(draw, plot) for name, plot in plots.items()}
        for entry in stage.series:
            densities = _densities(entry.observables or {}, summary.system)
            yield entry.label, _series(entry.record, entry.averages) | densities
    for stored in summary.tree["stages"]:
        for record in map(Record.from_tree, stored.get("series", [])):
            if record.step > 0 and not len(record.measured):
                yield f"{series_label(record)}: still warming up", _series(record, None)


def _series(record: Record, averages: Averages | None) -> Panels:
    panels: Panels = {"energy trace": partial(series_plots.energy_trace, record, averages)}
    if averages:
        panels["blocking curve"] = partial(series_plots.blocking_curve, averages)
    if record.kind == "dmc":
        panels["population"] = partial(series_plots.population, record, averages)
    return panels


def _densities(observables: dict[str, Any], system: System) -> Panels:
    panels: Panels = {}
    for name, distance in ("radial", "from the origin"), ("pair", "between electrons"):
        if density := observables.get(f"{name}_density"):
            title = f"{name.capitalize()} density"
            panels[title.lower()] = partial(density_plots.shells, title, f"r {distance}", density)
    for name, (title, abscissa) in _CORRELATIONS.items():
        if found := observables.get(name):
            panels[title] = partial(density_plots.correlation, title, abscissa, found)
    if grid := observables.get("density_grid"):
        panels["slice of the density"] = partial(density_plots.grid_slice, grid, system)
    if grid := observables.get("spin_density"):
        panels["slice of the spin density"] = partial(density_plots.spin_slice, grid)
    return panels
