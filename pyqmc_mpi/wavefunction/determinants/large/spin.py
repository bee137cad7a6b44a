"""The orbitals and the inverse matrices of one spin, for each walker of a tile."""

import numpy as np

from pyqmc_mpi.simd import (
    SINGLE_WIDTH,
    WIDTH,
    Bundle,
    CubeOf,
    FloatTable,
    IntList,
    Jet,
    JetList,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    ListOf,
    Single,
    TableOf,
    by_lane,
    kernel,
    method,
    single_registers,
    sum_lanes,
    times_i,
    zeros,
)
from pyqmc_mpi.simd.singles import registers_for, singles_from, store_singles, widened_from
from pyqmc_mpi.wavefunction.determinants.large.inversion import PanelInversion, new_panel_inversion
from pyqmc_mpi.wavefunction.determinants.large.panels import (
    Panels,
    add_first_row,
    chunks_for,
    complete_row,
    fill_panel,
    new_panels,
    project_on_first_row,
    rows_in_panel,
    scale_row,
)
from pyqmc_mpi.wavefunction.single_precision.rows import PARTS, WalkerOrbitals


class WalkerSpin(Bundle):
    """Row e of an inverse holds (A^-1)_je, or its conjugate. So its product with a row of orbitals
    is the real part of D'/D.
    """

    first: int  # the place of its first electron among all
    orbitals: WalkerOrbitals
    table: CubeOf[Single]  # (electron, PARTS walker + part, orbital)
    trial: TableOf[Single]  # one such row, at the proposed positions
    inverses: LaneCube  # (walker, electron, chunk of orbitals)
    pivots: FloatTable  # (walker, electron)
    is_stale: IntList  # per walker: whether it has changed since it was inverted
    panels: Panels
    inversion: PanelInversion
    weights: TableOf[Single]  # (walker, orbital): a row of each inverse
    sums: JetList  # one, which is filled lane by lane

    @method
    def invert(self, walker: int) -> None:
        for e in range(len(self.table)):
            _widen(self.table[e, PARTS * walker], self.inversion.matrix, e)
        for spare in range(len(self.table), len(self.inversion.matrix)):
            _clear(self.inversion.matrix[spare])  # of any NaN that a singular matrix has left
        self.inversion.run(self.inverses[walker], self.pivots[walker])
        self.is_stale[walker] = 0

    @method
    def contract(self, e: int, jets: TableOf[Single], is_imaginary: bool) -> Jet:
        """The real or the imaginary part of sum_j (A^-1)_je jets_j, for every walker."""
        for walker in range(WIDTH):
            _narrow(self.inverses[walker, e], self.weights[walker], is_imaginary)
        for walker in range(WIDTH):
            sums = single_registers(1, PARTS)[0]
            for j in range(0, len(self.weights[walker]), SINGLE_WIDTH):
                weights = singles_from(self.weights[walker], j)
                for part in range(PARTS):
                    sums[part] += weights * singles_from(jets[PARTS * walker + part], j)
            for part in range(PARTS):
                by_lane(self.sums)[part, walker] = sum_lanes(sums[part])
        return self.sums[0]

    @method
    def replace_row(self, walker: int, e: int, first: int, end: int) -> None:
        """Take the `trial` row, by Sherman and Morrison's formula for the rows in that range."""
        panels = self.panels
        inverse = self.inverses[walker]
        _keep_trial(self, walker, e)
        _widen(self.trial[PARTS * walker], panels.panel, 0)
        complete_row(panels, 0)
        project_on_first_row(panels, inverse, first, end)
        real = -by_lane(panels.factors)[e, 0]
        imaginary = by_lane(panels.factors)[e, 1] if panels.rank == 2 else 0.0
        square = real * real + imaginary * imaginary
        scale_row(panels, inverse[e], real / square, imaginary / square)
        add_first_row(panels, inverse, first, end, e)

    @method
    def catch_up(self, walker: int, end: int) -> None:
        """Carry the moves of the panel that stops before `end` over to all later rows."""
        panels = self.panels
        inverse = self.inverses[walker]
        first = end - rows_in_panel(panels)
        for e in range(first, end):
            _widen(self.table[e, PARTS * walker], panels.panel, panels.rank * (e - first))
            complete_row(panels, panels.rank * (e - first))
        panels.project(inverse, end, len(self.table))
        fill_panel(panels, inverse, first)
        panels.add_products(inverse, end, len(self.table))

    @method
    def combine(self, walker: int, e: int, real: float, imaginary: float) -> None:
        """Make the orbitals' `combination` give Re(z* D'/D), for the number z with these parts."""
        row = self.inverses[walker, e]
        for chunk in range(len(row)):
            weights = real * row[chunk]
            if self.panels.rank == 2:
                weights += imaginary * times_i(row[chunk])
            store_singles(self.weights[walker], WIDTH * chunk, weights)
        self.orbitals.combine(self.weights[walker])


@kernel
def _widen(values: ListOf[Single], matrix: LaneTable, row: int) -> None:
    for chunk in range(len(matrix[row])):
        matrix[row, chunk] = widened_from(values, WIDTH * chunk)


@kernel
def _narrow(row: LaneList, values: ListOf[Single], is_times_i: bool) -> None:
    for chunk in range(len(row)):
        store_singles(values, WIDTH * chunk, times_i(row[chunk]) if is_times_i else row[chunk])


@kernel
def _clear(row: LaneList) -> None:
    for chunk in range(len(row)):
        row[chunk] = 0.0


@kernel
def _keep_trial(spin: WalkerSpin, walker: int, e: int) -> None:
    for part in range(PARTS * walker, PARTS * (walker + 1)):
        for j in range(0, len(spin.trial[part]), SINGLE_WIDTH):
            store_singles(spin.table[e, part], j, singles_from(spin.trial[part], j))
    spin.is_stale[walker] = 1


def new_walker_spin(first: int, electrons: int, orbitals: WalkerOrbitals) -> WalkerSpin:
    width = SINGLE_WIDTH * registers_for(orbitals.count)
    panels = new_panels(electrons, 2 if orbitals.is_complex else 1)
    return WalkerSpin(
        first=first,
        orbitals=orbitals,
        table=zeros(Single, electrons, WIDTH * PARTS, width),
        trial=zeros(Single, WIDTH * PARTS, width),
        inverses=zeros(Lanes, WIDTH, WIDTH * chunks_for(electrons), chunks_for(orbitals.count)),
        pivots=np.zeros((WIDTH, electrons)),
        is_stale=np.ones(WIDTH, dtype=np.int64),
        panels=panels,
        inversion=new_panel_inversion(panels, electrons),
        weights=zeros(Single, WIDTH, width),
        sums=zeros(Jet, 1),
    )
