"""Which plots a run has, under which headings."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from pyqmc_mpi.analyze import density_plots, series_plots, stage_plots
from pyqmc_mpi.analyze.canvas import Panel
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.results.summary import Summary, label
from pyqmc_mpi.system import System

Panels = dict[str, Panel]  # the keys are the images' alt texts
_CORRELATIONS = {
    "structure_factor": ("S(k)", "k"),
    "pair_correlation_like": ("g(r), like spins", "radius"),
    "pair_correlation_unlike": ("g(r), unlike spins", "radius"),
}


def sections(summary: Summary) -> Iterator[tuple[str, Panels]]:
    """In the order of the stages, with a stage's extrapolation before its series."""
    for index, stage in enumerate(summary.tree["stages"]):
        places = [k for k, entry in enumerate(summary.entries) if entry["stage"] == index]
        entries = [summary.entries[place] for place in places]
        for fit in (fit for fit in summary.extrapolations if fit["stage"] == index):
            yield label(fit), {"extrapolation": partial(stage_plots.extrapolation, fit, entries)}
        for place, entry in zip(places, entries, strict=True):
            if averages := summary.series.get(place):
                densities = _densities(entry.get("observables", {}), summary.system)
                yield label(entry), _series(averages.record, averages) | densities
            else:
                yield label(entry), _optimisation(entry["iterations"])
        for record in map(Record.from_tree, stage.get("series", [])):
            if record.step > 0 and not len(record.measured):
                name = label(vars(record) | {"kind": record.kind})
                yield f"{name}: still warming up", _series(record, None)


def _optimisation(iterations: list[dict[str, Any]]) -> Panels:
    return {
        "energy by iteration": partial(stage_plots.optimisation_energy, iterations),
        "variance by iteration": partial(stage_plots.optimisation_variance, iterations),
    }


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
    return panels
