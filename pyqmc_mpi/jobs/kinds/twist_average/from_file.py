"""What the job needs to know of a solid whose bands come from a file. For rank 0 alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.jobs.kinds.twist_average.grand_canonical import Reservoir, fill_twists
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.symmetry import distinct_points

if TYPE_CHECKING:
    from pyqmc_mpi.setup.importing.crystal import CrystalFile


def system_in_file(path: Path, given: SystemInput) -> System:
    with _opened(path, given) as file:
        return file.at_gamma.system


def twists_in_file(path: Path, given: SystemInput) -> tuple[Floats, Floats]:
    """As `distinct_twists`, under the symmetries of the bands, which a magnet has fewer of."""
    with _opened(path, given) as file:
        twists, counts = distinct_points(given.all_twists, file.twist_turns)
        for twist in twists:
            file.at(twist)  # refuses one that the file lacks, before any run is set up
    return twists, counts / counts.sum()


def reservoir_of_file(path: Path, given: SystemInput) -> Reservoir:
    """The file's own mesh of k-points stands for the dense one."""
    twists, weights = twists_in_file(path, given)
    with _opened(path, given) as file:
        up, down = file.electrons
        spin = up - down if given.spin is None else given.spin
        electrons = (file.at_gamma.electrons + np.array([spin, -spin])) / 2
        levels = [file.levels(file.at(twist)) for twist in twists]
        counts, excesses = fill_twists(levels, weights, electrons, file.dense_band_energy)
        return Reservoir(
            electrons=electrons.tolist(),
            potentials=[filling.fermi for filling in file.fillings],
            counts=counts,
            excesses=excesses,
            mean_field_energy=file.mean_field_energy,
        )


@contextmanager
def _opened(path: Path, given: SystemInput) -> Iterator["CrystalFile"]:
    from pyqmc_mpi.setup.importing.any_file import crystal_in

    with crystal_in(path, given) as file:
        if file is None:
            message = f"only a cell has this, and {path.name} holds none. Remove it."
            raise InputError(message, ("system", "twists"))
        yield file
