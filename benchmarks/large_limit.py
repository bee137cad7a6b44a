"""Where a DMC sweep of a large system goes, and what arithmetic or memory would allow each part.

The limits are the core's rates in NumPy: of matrix products, and of reading a large array.
"""

from functools import partial

import numpy as np

from benchmarks.common import best, from_checkpoint, heading, row, scratch, seconds_of, stored
from benchmarks.large import TIMESTEP, WORK, dmc_microseconds, make_walkers
from benchmarks.periodic import diamond
from benchmarks.systems import checkpoint
from pyqmc_mpi.hamiltonian.localization import for_dmc
from pyqmc_mpi.sampling.walkers import Tile, build_tile, positions_of
from pyqmc_mpi.simd import WIDTH, Bundle, method, splat, vector, zero_of
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.wavefunction.determinants.large.determinant import WalkerDeterminant
from pyqmc_mpi.wavefunction.single_precision.gaussians import MOMENTUM
from pyqmc_mpi.wavefunction.single_precision.rows import BLOCK, PARTS
from support.cases import sample_of, trial_of

_KNOTS = 64


class Parts(Bundle):
    """Each method does one kind of a sweep's work, `repeats` times over."""

    tile: Tile
    determinant: WalkerDeterminant
    repeats: int

    @method
    def orbitals(self) -> None:
        """At points that move on as in a walk, so that a table's rows are not all in the cache."""
        positions = self.tile.psi.positions
        spin = self.determinant.spins[0]
        for k in range(self.repeats):
            angle = splat(0.2 * (k % 7))
            shift = vector(angle, 0.5 - angle, splat(0.2 * (k % 5)))
            for e in range(len(positions)):
                spin.orbitals.evaluate(positions[e] + shift, splat(0.0) == 0.0, spin.trial)

    @method
    def orbitals_in_place(self) -> None:
        positions = self.tile.psi.positions
        spin = self.determinant.spins[0]
        for _ in range(self.repeats):
            for e in range(len(positions)):
                spin.orbitals.evaluate(positions[e], splat(0.0) == 0.0, spin.trial)

    @method
    def determinants(self) -> None:
        """With `orbitals_in_place`: each move is to where the electron is, and is accepted."""
        determinant = self.determinant
        positions = determinant.positions
        for _ in range(self.repeats):
            for e in range(len(positions)):
                determinant.begin_move(e, zero_of(positions))
                determinant.try_move(e, positions[e], zero_of(positions))
                determinant.accept(e, splat(0.0) == 0.0)
            determinant.refresh()
            determinant.differentiate(self.tile.psi.nodal)

    @method
    def jastrow(self) -> None:
        psi = self.tile.psi
        for _ in range(self.repeats):
            for k in range(len(psi.terms)):
                for e in range(len(psi.positions)):
                    psi.terms[k].partial(e, e, psi.positions[e])
                    psi.terms[k].partial(e, psi.to_nuclei.trial, psi.positions[e])
                    psi.terms[k].accept(e, splat(0.0) == 0.0)
                psi.terms[k].end_sweep()
                psi.terms[k].add_derivatives(psi.jastrow)

    @method
    def coulomb(self) -> None:
        for _ in range(self.repeats):
            self.tile.hamiltonian.coulomb.energies()

    @method
    def quadratures(self) -> None:
        for k in range(self.repeats):
            self.tile.stream.step[0] = k
            self.tile.hamiltonian.pseudopotential.energies()


def _rates():
    """Flops of SGEMM and of DGEMM, and bytes read from memory, each in a microsecond."""
    double = np.ones((1500, 1500))
    single = double.astype(np.float32)
    array = np.ones(2**27, dtype=np.float32)
    works = [lambda: single @ single, lambda: double @ double, lambda: array @ array]
    amounts = [2 * len(single) ** 3, 2 * len(double) ** 3, array.nbytes]
    return 1e-6 * np.divide(amounts, best(*(partial(seconds_of, work) for work in works)))


def _coefficients_read(orbitals, positions):
    """By the orbitals of one walker's sweep. `positions` is (walkers, electrons, 3)."""
    if not hasattr(orbitals, "groups"):
        return positions.shape[1] * _KNOTS * orbitals.count
    points = positions.reshape(-1, 3) - orbitals.origin[0, :, 0]
    squares = np.square(points[:, None, :, None] - orbitals.centres).sum(axis=2)
    shells = (squares[:, None] < orbitals.block_squares).sum(axis=(0, 1, 3))
    return BLOCK * float(shells @ (2 * orbitals.groups[:-1, MOMENTUM] + 1)) / len(positions)


def _figures(setup, rates):
    """Microseconds in one walker's sweep."""
    trial = trial_of(setup)
    electrons = trial.system.electrons
    tile = build_tile(trial, new_stream(1, "test"), for_dmc("tmoves", TIMESTEP, None))
    walkers = sample_of(trial, WIDTH)
    tile.load(walkers, 0)
    repeats = max(int(WORK / 4 / WIDTH / electrons**2), 7)
    parts = Parts(tile=tile, determinant=tile.psi.antisymmetric, repeats=repeats)
    names = "orbitals orbitals_in_place determinants jastrow coulomb quadratures".split()
    seconds = best(*(partial(seconds_of, getattr(parts, name)) for name in names))
    orbitals, in_place, moves, *others = 1e6 * np.array(seconds) / (repeats * WIDTH)
    with scratch() as folder:
        make_walkers(stored(trial, folder), folder / "start")
        (sweep,) = best(partial(dmc_microseconds, folder / "start", electrons))
    single, double, memory = rates
    read = _coefficients_read(parts.determinant.spins[0].orbitals, positions_of(walkers, electrons))
    return {
        "Orbitals, with derivatives": orbitals,
        "Their products at the rate of SGEMM": 2 * PARTS * read / single,
        "Their coefficients at the rate of memory": 4 * read / memory,
        "Updates and inversion": moves - in_place,
        "Those at the rate of DGEMM": 2 * 4 * (electrons / 2) ** 3 / double,
        **dict(zip(["Jastrow factor", "Coulomb energy", "Quadratures"], others, strict=True)),
        "The rest: T-moves, proposals, loading": sweep - orbitals - moves + in_place - sum(others),
        "**Sweep**": sweep,
    }


def sweeps(options):
    setups = {
        name: from_checkpoint(checkpoint(name), "three_body") for name in ("w8", "caffeine", "w32")
    }
    setups |= {"Diamond, 2x2x2": diamond(2, 2, 2), "Diamond, 4x4x2": diamond(4, 4, 2)}
    rates = _rates()
    columns = [_figures(setup, rates) for setup in setups.values()]
    heading("Microseconds per DMC sweep", *setups)
    for name in columns[0]:
        row(name, *(column[name] for column in columns))
    print("\nSGEMM {:.0f} and DGEMM {:.0f} Gflop/s; memory {:.0f} GB/s.".format(*rates / 1e3))
