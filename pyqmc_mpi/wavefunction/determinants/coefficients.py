"""The orbitals' coefficients C, for products with one number per walker in either direction."""

from typing import Annotated

import numpy as np

from pyqmc_mpi.simd import Bundle, FloatTable, IntList, LaneList, lane_registers, method
from pyqmc_mpi.system import Floats

_GROUP = 4


class Coefficients(Bundle):
    """The functions are taken in groups, each with the list of the orbitals that use it."""

    first_entries: IntList  # (groups + 1,)
    orbitals: IntList  # per entry
    values: Annotated[FloatTable, _GROUP]  # per entry

    @method
    def to_functions(self, of_orbitals: LaneList, out: LaneList) -> None:
        """out[k] = sum_j C_kj of_orbitals[j]."""
        for group in range(len(self.first_entries) - 1):
            sums = lane_registers(1, _GROUP)[0]
            for entry in range(self.first_entries[group], self.first_entries[group + 1]):
                weight = of_orbitals[self.orbitals[entry]]
                for k in range(_GROUP):
                    sums[k] += self.values[entry, k] * weight
            for k in range(_GROUP):
                out[group * _GROUP + k] = sums[k]

    @method
    def add_to_orbitals(self, of_functions: LaneList, out: LaneList) -> None:
        """out[j] += sum_k C_kj of_functions[k]."""
        for group in range(len(self.first_entries) - 1):
            for entry in range(self.first_entries[group], self.first_entries[group + 1]):
                total = out[self.orbitals[entry]]
                for k in range(_GROUP):
                    total += self.values[entry, k] * of_functions[group * _GROUP + k]
                out[self.orbitals[entry]] = total


def build_coefficients(matrix: Floats) -> tuple[Coefficients, int]:
    """For `matrix` (functions, orbitals). Also gives the length that a list of functions needs."""
    padded = np.pad(matrix, [(0, -len(matrix) % _GROUP), (0, 0)])
    groups = padded.reshape(len(padded) // _GROUP, _GROUP, matrix.shape[1])
    group, orbitals = np.nonzero(groups.any(axis=1))
    kernel = Coefficients(
        first_entries=np.searchsorted(group, np.arange(len(groups) + 1)),
        orbitals=orbitals.copy(),
        values=np.ascontiguousarray(groups[group, :, orbitals]),
    )
    return kernel, len(padded)
