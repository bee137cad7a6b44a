"""Writes the results: JSON, per-step series, QMCPACK-style block files and density cubes."""

from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.results.results_json import RESULTS_NAME, save_results
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.results.xyz import FORCES_NAME, forces_text
from pyqmc_mpi.storage.atomic import replacing, write_text
from pyqmc_mpi.storage.checkpoint import new_hdf5
from pyqmc_mpi.system import Atom, Floats, System

SERIES_NAME = "series.h5"
REPORT_NAME = "report.html"
PATTERNS = (
    RESULTS_NAME,
    SERIES_NAME,
    "qmc.s*.scalar.dat",
    "density.s*.cube",
    "spin_density.s*.cube",
)
# By observable: the start of its files' names, and what they hold.
_CUBES = {
    "density_grid": ("density", "Electron density"),
    "spin_density": ("spin_density", "Spin density"),
}
_MOST_BLOCKS = 200


def write_results(folder: Path, summary: Summary) -> None:
    results = summary.results()
    for place, entry in summary.series.items():
        write_text(
            folder / f"qmc.s{place:03d}.scalar.dat", _scalar_text(entry.record, entry.system)
        )
        observables = results["stages"][place].get("observables", {})
        for name in _CUBES.keys() & observables.keys():
            _move_to_cubes(observables[name], _CUBES[name], folder, place, summary)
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
            for k, name in enumerate(entry.record.series.names):
                weighted = column.WEIGHT < k <= column.DIFFUSION
                group[name] = rows[:, k] / rows[:, column.WEIGHT] if weighted else rows[:, k]
            # With these, a plain weighted mean gives the reported figures.
            group["analysis_weight"] = np.pad(averages.weights, (averages.discarded, 0))


def _move_to_cubes(
    grid: dict[str, Any], kind: tuple[str, str], folder: Path, place: int, summary: Summary
) -> None:
    """Write the densities of `grid`, a part of results.json, and name their files there instead."""
    stem, what = kind
    grid.pop("pure_half_time", None)
    for estimator in [key for key, value in grid.items() if isinstance(value, dict)]:
        name = f"{stem}.s{place:03d}.{estimator}.cube"
        title = f"{summary.system.formula}: {summary.series[place].label}, {estimator}"
        density = np.array(grid[estimator]["value"], dtype=float)
        text = _cube_text(summary.given_cell.nuclei, grid, density)
        write_text(folder / name, f"{title}\n{what}, per cubic bohr\n{text}")
        grid[estimator] = {"file": name}


def _scalar_text(record: Record, system: System) -> str:
    """The block averages of a series, laid out as QMCPACK's scalar.dat."""
    columns = _columns(record, system)
    table = np.column_stack(np.broadcast_arrays(*columns.values()))
    lines = ["#    index" + "".join(f"{name:>20}" for name in columns)]
    lines += [f"{k:10d}" + "".join(f"{x:20.10e}" for x in row) for k, row in enumerate(table)]
    return "\n".join(lines) + "\n"


def _columns(record: Record, system: System) -> dict[str, Floats | float]:
    """Under QMCPACK's names. The blocks differ by at most one step, so that none is left over."""
    steps = len(record.measured)
    edges = np.linspace(0, steps, min(steps, _MOST_BLOCKS) + 1).round().astype(int)
    sums = np.add.reduceat(record.measured, edges[:-1])
    mean = dict(zip(record.series.names, sums.T / sums[:, column.WEIGHT], strict=True))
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


def _cube_text(nuclei: tuple[Atom, ...], grid: dict[str, Any], density: Floats) -> str:
    """A density on a grid, as a Gaussian cube file without its two lines of comment."""

    def line(count: int, numbers: Any) -> str:
        return f"{count:5d}" + "".join(f"{x:12.6f}" for x in numbers)

    steps = grid["steps"] if "steps" in grid else grid["spacing"] * np.eye(3)
    lines = [line(len(nuclei), grid["corner"]), *map(line, grid["shape"], steps)]
    lines += [line(atom.atomic_number, [atom.charge, *atom.position]) for atom in nuclei]
    for row in density.reshape(-1, grid["shape"][2]).tolist():
        lines += ["".join(f"{x:13.5E}" for x in row[k : k + 6]) for k in range(0, len(row), 6)]
    return "\n".join(lines) + "\n"
