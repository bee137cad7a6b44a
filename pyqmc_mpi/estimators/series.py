"""What is stored of every step: sums over the population, from which all figures are derived."""

import numpy as np

from pyqmc_mpi.system import Floats

# Part of the file formats. Those up to `diffusion` are sums of the weight times the quantity.
COLUMNS = (
    "weight",
    "energy",
    "energy_squared",
    "kinetic",
    "electron_electron",
    "electron_nucleus",
    "nonlocal",
    "acceptance",
    "diffusion",  # tau_eff / tau
    "weight_before",  # the total weight before this step's factors
    "clamped",  # walkers whose weight or factor hit its limit
    "walkers",
    "control",  # ln of the factor that population control gave every weight
    "estimate",  # E_est
    "balance",  # mean over largest count of walkers on a rank; the one column that ranks affect
)
(WEIGHT, ENERGY, SQUARE, TERMS_FROM) = range(4)  # the energy's terms end before ACCEPTANCE
(ACCEPTANCE, DIFFUSION, WEIGHT_BEFORE, CLAMPED, WALKERS, CONTROL, ESTIMATE, BALANCE) = range(7, 15)
SUMMED = WALKERS  # the kernels fill the columns before this one
# A series with a control variate has these too: sums of w and w E_L, with recent factors undone.
UNDONE_COLUMNS = ("undone_weight", "undone_energy", "long_undone_weight", "long_undone_energy")
UNDONE = len(COLUMNS)


class Series:
    """The rows so far, with running totals that give the energy of any span at once."""

    def __init__(self, rows: Floats | None = None) -> None:
        self.width = len(COLUMNS) if rows is None else rows.shape[1]
        self._rows = np.zeros((64, self.width))
        self._totals = np.zeros((65, 2))
        self._length = 0
        if rows is not None:
            self.extend(rows)

    @classmethod
    def with_undone_sums(cls) -> "Series":
        return cls(np.zeros((0, UNDONE + len(UNDONE_COLUMNS))))

    def __len__(self) -> int:
        return self._length

    @property
    def has_undone_sums(self) -> bool:
        return self.width > UNDONE

    @property
    def names(self) -> tuple[str, ...]:
        return (*COLUMNS, *UNDONE_COLUMNS)[: self.width]

    @property
    def summed(self) -> list[int]:
        """The columns that the kernels fill, in the order of their sums."""
        return [*range(SUMMED), *range(UNDONE, self.width)]

    @property
    def rows(self) -> Floats:
        return self._rows[: self._length]

    def extend(self, rows: Floats) -> None:
        start = self._length
        stop = self._length + len(rows)
        if stop > len(self._rows):
            room = stop + stop // 2
            self._rows = np.resize(self._rows, (room, self.width))
            self._totals = np.resize(self._totals, (room + 1, 2))
        self._rows[start:stop] = rows
        # One sum after another, so that the totals do not depend on how the rows arrived.
        totals = self._totals[start : stop + 1]
        totals[1:] = rows[:, :2]
        np.cumsum(totals, axis=0, out=totals)
        self._length = stop

    def energy(self, start: int, stop: int) -> float:
        """The mixed estimate from steps `start` to `stop`."""
        weight, energy = self._totals[stop] - self._totals[start]
        return float(energy / weight)
