"""A density on a grid, as a Gaussian cube file."""

from typing import Any

import numpy as np

from pyqmc_mpi.system import Floats, System


def cube_text(title: str, system: System, grid: dict[str, Any], density: Floats) -> str:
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
