"""The block averages of a series, laid out as QMCPACK's scalar.dat."""

import numpy as np

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.system import Floats, System

_MOST_BLOCKS = 200


def scalar_text(record: Record, system: System) -> str:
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
