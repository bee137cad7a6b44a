"""Writes the results: JSON, per-step series, QMCPACK-style block files and density cubes."""

import copy
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.io.atomic import replacing
from pyqmc_mpi.io.checkpoint import new_hdf5
from pyqmc_mpi.io.results.summary import Summary, label
from pyqmc_mpi.system import Floats, System

RESULTS_NAME, SERIES_NAME, REPORT_NAME = "results.json", "series.h5", "report.html"
PATTERNS = (RESULTS_NAME, SERIES_NAME, "qmc.s*.scalar.dat", "density.s*.cube")
_SCALAR_BLOCKS = 200


def write_results(folder: Path, summary: Summary) -> None:
    entries = list(summary.entries)
    for place, averages in summary.series.items():
        write_text(folder / f"qmc.s{place:03d}.scalar.dat", _scalar_text(averages, summary.system))
        if "density_grid" in entries[place].get("observables", {}):
            entries[place] = _write_cubes(folder, place, entries[place], summary.system)
    _write_series(folder / SERIES_NAME, summary)
    results = replace(summary, entries=entries).results()
    write_text(folder / RESULTS_NAME, json.dumps(results, indent=1, allow_nan=False) + "\n")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _write_series(path: Path, summary: Summary) -> None:
    """Per measured step: means over the population, and the totals as they are."""
    with replacing(path) as temporary, new_hdf5(temporary) as file:
        for place, averages in summary.series.items():
            group, rows = file.create_group(f"s{place:03d}"), averages.record.measured
            group.attrs["label"] = label(summary.entries[place])
            for k, name in enumerate(column.COLUMNS):
                weighted = column.WEIGHT < k <= column.DIFFUSION
                group[name] = rows[:, k] / rows[:, column.WEIGHT] if weighted else rows[:, k]
            # With these, a plain weighted mean gives the reported figures.
            group["analysis_weight"] = np.pad(averages.weights, (averages.discarded, 0))


def _scalar_text(averages: Averages, system: System) -> str:
    columns = _scalar_columns(averages.record, system)
    table = np.column_stack(np.broadcast_arrays(*columns.values()))
    lines = ["#    index" + "".join(f"{name:>20}" for name in columns)]
    lines += [f"{k:10d}" + "".join(f"{x:20.10e}" for x in row) for k, row in enumerate(table)]
    return "\n".join(lines) + "\n"


def _scalar_columns(record: Record, system: System) -> dict[str, Floats | float]:
    """Under QMCPACK's names. The blocks differ by at most one step, so that none is left over."""
    steps = len(record.measured)
    edges = np.linspace(0, steps, min(steps, _SCALAR_BLOCKS) + 1).round().astype(int)
    sums = np.add.reduceat(record.measured, edges[:-1])
    mean = dict(zip(column.COLUMNS, sums.T / sums[:, column.WEIGHT], strict=True))
    return {
        "LocalEnergy": mean["energy"],
        "LocalEnergy_sq": mean["energy_squared"],
        "Kinetic": mean["kinetic"],
        "LocalPotential": mean["energy"] - mean["kinetic"],
        "ElecElec": mean["electron_electron"],
        "LocalECP": mean["electron_nucleus"],
        "NonLocalECP": mean["nonlocal"],
        "IonIon": system.nuclear_repulsion,
        "BlockWeight": sums[:, column.WEIGHT],
        "BlockCPU": record.core_seconds * np.diff(edges) / steps,
        "AcceptRatio": mean["acceptance"],
    }


def _write_cubes(folder: Path, place: int, entry: dict[str, Any], system: System) -> dict[str, Any]:
    """Gives the entry with the files' names in place of the densities."""
    entry = copy.deepcopy(entry)
    grid = entry["observables"]["density_grid"]
    grid.pop("pure_half_time", None)
    for estimator in [key for key, value in grid.items() if isinstance(value, dict)]:
        name = f"density.s{place:03d}.{estimator}.cube"
        title = f"{system.formula}: {label(entry)}, {estimator}"
        write_text(folder / name, _cube_text(title, system, grid, grid[estimator]["value"]))
        grid[estimator] = {"file": name}
    return entry


def _cube_text(title: str, system: System, grid: dict[str, Any], density: Floats) -> str:
    def line(count: int, numbers: Any) -> str:
        return f"{count:5d}" + "".join(f"{x:12.6f}" for x in numbers)

    lines = [title, "Electron density, per cubic bohr", line(len(system.nuclei), grid["corner"])]
    lines += [
        line(n, axis) for n, axis in zip(grid["shape"], grid["spacing"] * np.eye(3), strict=True)
    ]
    lines += [line(atom.atomic_number, [atom.charge, *atom.position]) for atom in system.nuclei]
    for row in density.reshape(-1, grid["shape"][2]).tolist():
        lines += ["".join(f"{x:13.5E}" for x in row[k : k + 6]) for k in range(0, len(row), 6)]
    return "\n".join(lines) + "\n"


def load_results(folder: Path) -> dict[str, Any]:
    path = folder / RESULTS_NAME
    try:
        results = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
    if not isinstance(results, dict) or not results.keys() >= {"status", "format_version"}:
        raise InputError(f"{path} does not hold the results of pyqmc_mpi.")
    return results
