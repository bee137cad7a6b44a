"""Writes the results: JSON, per-step series, QMCPACK-style block files and density cubes."""

from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.results.cube import cube_text
from pyqmc_mpi.results.results_json import RESULTS_NAME, save_results
from pyqmc_mpi.results.scalar_dat import scalar_text
from pyqmc_mpi.results.series_entry import SeriesEntry
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.results.xyz import FORCES_NAME, forces_text
from pyqmc_mpi.storage.atomic import replacing, write_text
from pyqmc_mpi.storage.checkpoint import new_hdf5

SERIES_NAME = "series.h5"
REPORT_NAME = "report.html"
PATTERNS = (RESULTS_NAME, SERIES_NAME, "qmc.s*.scalar.dat", "density.s*.cube")


def write_results(folder: Path, summary: Summary) -> None:
    results = summary.results()
    for place, entry in summary.series.items():
        write_text(folder / f"qmc.s{place:03d}.scalar.dat", scalar_text(entry.record, entry.system))
        if grid := results["stages"][place].get("observables", {}).get("density_grid"):
            _move_to_cubes(grid, folder, place, entry)
    if summary.answer and (forces := summary.final_forces):
        write_text(folder / FORCES_NAME, forces_text(summary.system, summary.answer.energy, forces))
    _write_series(folder / SERIES_NAME, summary)
    save_results(folder, results)


def _write_series(path: Path, summary: Summary) -> None:
    """Per measured step: means over the population, and the totals as they are."""
    with replacing(path) as temporary, new_hdf5(temporary) as file:
        for place, entry in summary.series.items():
            group = file.create_group(f"s{place:03d}")
            averages = entry.averages
            rows = entry.record.measured
            group.attrs["label"] = entry.label
            for k, name in enumerate(column.COLUMNS):
                weighted = column.WEIGHT < k <= column.DIFFUSION
                group[name] = rows[:, k] / rows[:, column.WEIGHT] if weighted else rows[:, k]
            # With these, a plain weighted mean gives the reported figures.
            group["analysis_weight"] = np.pad(averages.weights, (averages.discarded, 0))


def _move_to_cubes(grid: dict[str, Any], folder: Path, place: int, entry: SeriesEntry) -> None:
    """Write the densities of `grid`, a part of results.json, and name their files there instead."""
    grid.pop("pure_half_time", None)
    for estimator in [key for key, value in grid.items() if isinstance(value, dict)]:
        name = f"density.s{place:03d}.{estimator}.cube"
        title = f"{entry.system.formula}: {entry.label}, {estimator}"
        density = np.array(grid[estimator]["value"], dtype=float)
        write_text(folder / name, cube_text(title, entry.system, grid, density))
        grid[estimator] = {"file": name}
