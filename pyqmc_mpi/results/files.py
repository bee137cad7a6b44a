"""Writes the results: JSON, per-step series, QMCPACK-style block files and density cubes."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.results.cube import cube_text
from pyqmc_mpi.results.results_json import RESULTS_NAME, save_results
from pyqmc_mpi.results.scalar_dat import scalar_text
from pyqmc_mpi.results.summary import Summary, label
from pyqmc_mpi.results.xyz import FORCES_NAME, forces_text
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.atomic import replacing, write_text
from pyqmc_mpi.storage.checkpoint import new_hdf5
from pyqmc_mpi.system import System

SERIES_NAME = "series.h5"
REPORT_NAME = "report.html"
PATTERNS = (RESULTS_NAME, SERIES_NAME, "qmc.s*.scalar.dat", "density.s*.cube")


def write_results(folder: Path, summary: Summary) -> None:
    entries = list(summary.entries)
    for place, averages in summary.series.items():
        blocks = scalar_text(averages.record, summary.system)
        write_text(folder / f"qmc.s{place:03d}.scalar.dat", blocks)
        if "density_grid" in entries[place].get("observables", {}):
            entries[place] = _write_cubes(folder, place, entries[place], summary.system)
    if summary.answer and (forces := summary.final_forces):
        energy = Estimate(**summary.answer["energy"])
        write_text(folder / FORCES_NAME, forces_text(summary.system, energy, forces))
    _write_series(folder / SERIES_NAME, summary)
    save_results(folder, replace(summary, entries=entries).results())


def _write_series(path: Path, summary: Summary) -> None:
    """Per measured step: means over the population, and the totals as they are."""
    with replacing(path) as temporary, new_hdf5(temporary) as file:
        for place, averages in summary.series.items():
            group = file.create_group(f"s{place:03d}")
            rows = averages.record.measured
            group.attrs["label"] = label(summary.entries[place])
            for k, name in enumerate(column.COLUMNS):
                weighted = column.WEIGHT < k <= column.DIFFUSION
                group[name] = rows[:, k] / rows[:, column.WEIGHT] if weighted else rows[:, k]
            # With these, a plain weighted mean gives the reported figures.
            group["analysis_weight"] = np.pad(averages.weights, (averages.discarded, 0))


def _write_cubes(folder: Path, place: int, entry: dict[str, Any], system: System) -> dict[str, Any]:
    """Gives the entry with the files' names in place of the densities."""
    entry = copy.deepcopy(entry)
    grid = entry["observables"]["density_grid"]
    grid.pop("pure_half_time", None)
    for estimator in [key for key, value in grid.items() if isinstance(value, dict)]:
        name = f"density.s{place:03d}.{estimator}.cube"
        title = f"{system.formula}: {label(entry)}, {estimator}"
        write_text(folder / name, cube_text(title, system, grid, grid[estimator]["value"]))
        grid[estimator] = {"file": name}
    return entry
