"""The atoms' moments and their radial spin densities: in a report, and averaged over runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyqmc_mpi.results.observable_entries import Entries
from pyqmc_mpi.results.report import Curve, Plot, Report
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats

_AVERAGED = ("atomic_moments", "radial_spin_density")
_COLOURS = ("red", "blue", "green", "orange")


def add_spin(report: Report, columns: Mapping[str, Entries]) -> None:
    """`columns` are observables by one estimator each, under their headings. The last is drawn."""
    found = {title: one["atomic_moments"] for title, one in columns.items() if has_spin(one)}
    if not found:
        return
    last = list(columns.values())[-1]
    labels = last["atomic_moments"]
    cells = [map(str, map(Estimate, one["value"], one["error"])) for one in found.values()]
    rows = zip(labels["atoms"], (f"{r:.2f}" for r in labels["radius"]), *cells, strict=True)
    report.tables.append([("Moments", "Radius", *found), *rows])
    report.plots["Spin density about the atoms"] = _radial_plot(last)


def has_spin(observables: Entries) -> bool:
    return all(name in observables for name in _AVERAGED)


def _radial_plot(observables: Entries) -> Plot:
    """Of a few atoms, whose moments run from the highest to the lowest."""
    density = observables["radial_spin_density"]
    radii = np.array(density["radius"])
    areas = 4 * np.pi * (radii**2 + radii[:, :1] ** 2 / 3)
    values, errors = (areas * np.reshape(density[key], radii.shape) for key in ("value", "error"))
    order = np.argsort(observables["atomic_moments"]["value"])[::-1]
    places = np.linspace(0, len(order) - 1, min(len(order), len(_COLOURS))).round().astype(int)
    curves = [
        Curve(radii[atom], values[atom], "o-", colour, density["centres"][atom], errors[atom])
        for atom, colour in zip(order[places], _COLOURS, strict=False)
    ]
    return Plot("Radial spin density", "r, bohr", "4πr² spin density, 1/bohr", curves)


def averaged_spin(runs: Sequence[Entries], weights: Sequence[float], mixing: Floats) -> Entries:
    """The weighted sum of independent runs' final observables, of which each `has_spin`.

    `mixing` (atoms, atoms) then takes the mean over equivalent atoms. Theirs are the same walkers,
    so their errors are not taken to average out.
    """

    def mixed(numbers: Any) -> Floats:
        return np.asarray(mixing @ np.reshape(numbers, (len(mixing), -1))).ravel()

    entries = {}
    for name in _AVERAGED:
        values, errors = (np.array([run[name][key] for run in runs]) for key in ("value", "error"))
        error = np.sqrt(np.square(weights) @ errors**2)
        entries[name] = runs[0][name] | {"value": mixed(weights @ values), "error": mixed(error)}
    return entries
