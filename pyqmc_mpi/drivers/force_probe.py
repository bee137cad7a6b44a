"""The kernel that adds one step of a tile to the sums of estimators/forces.py."""

from pyqmc_mpi.drivers.propagator import Probe, add_weighted
from pyqmc_mpi.estimators.forces import ENERGY, FIRST_COMPONENT
from pyqmc_mpi.estimators.forces import WEIGHT as TOTAL_WEIGHT
from pyqmc_mpi.forces.derivatives import NuclearDerivatives
from pyqmc_mpi.hamiltonian.energy import total_energy
from pyqmc_mpi.parallel.exact import add_exactly
from pyqmc_mpi.sampling.walkers import DAMPING, WEIGHT, Tile, write_rows
from pyqmc_mpi.simd import (
    WIDTH,
    FloatTable,
    IntList,
    LaneCube,
    Lanes,
    LaneTable,
    TableOf,
    Vector,
    dot,
    kernel,
    method,
    splat,
    where,
    zero_of,
)

# The places in `schedule`. Blocks are counted from the first measured step.
FIRST_MEASURED, BLOCK_LENGTH, FIRST_BLOCK = range(3)


class ForceProbe(Probe):
    tile: Tile
    derivatives: NuclearDerivatives
    particles: IntList  # per atom
    node_distance: float  # epsilon, in bohr
    schedule: IntList
    sums: LaneCube  # (block from FIRST_BLOCK on, sum, limb)

    @method
    def measure(self, diffusion: Lanes) -> None:
        if self.tile.stream.step[0] >= self.schedule[FIRST_MEASURED]:
            self.differentiate()
            self.accumulate()

    @method
    def differentiate(self) -> None:
        """Leave the atoms' warped and regularised derivatives in `derivatives.out`."""
        self.derivatives.differentiate()
        self.derivatives.warp()
        factor = _regularisation(self)
        out = self.derivatives.out
        for k in range(out.electrons, len(out.energy)):
            out.energy[k] *= factor
            out.logarithm[k] *= factor

    @method
    def accumulate(self) -> None:
        """The weight, the energy, and the first estimator."""
        tile = self.tile
        sums = _block(self)
        add_exactly(sums[TOTAL_WEIGHT], tile.state[WEIGHT])
        energy = total_energy(tile.hamiltonian, tile.energies)
        add_weighted(sums[ENERGY], tile.state[WEIGHT], energy)
        for atom in range(len(self.particles)):
            self.add_atom(0, atom, zero_of(tile.psi.drift))

    @method
    def add_atom(self, estimator: int, atom: int, extra: Vector) -> None:
        """Add A and P, with P = 2 (ln Psi)' + `extra`."""
        tile = self.tile
        out = self.derivatives.out
        p = 2.0 * out.logarithm[self.particles[atom]] + extra
        a = out.energy[self.particles[atom]] + total_energy(tile.hamiltonian, tile.energies) * p
        atoms = len(self.particles)
        first = FIRST_COMPONENT + 3 * (2 * estimator * atoms + atom)
        _add_vector(_block(self), first, tile.state[WEIGHT], a)
        _add_vector(_block(self), first + 3 * atoms, tile.state[WEIGHT], p)


class DriftDiffusionProbe(ForceProbe):
    """Also keeps B = -sum tau_eff E_L' over a walker's recent steps, by the trapezoidal rule.

    A walker carries two such sums, and they are cleared in turn, one every `period` steps. The
    older one serves, so B spans one to two periods and no single step need be remembered.
    """

    timestep: float
    period: int
    first_column: int  # of a walker's history
    history: TableOf[Vector]  # (2, atoms)
    history_by_lane: FloatTable

    @method
    def load(self, walkers: FloatTable, first: int) -> None:
        for lane in range(WIDTH):
            row = walkers[min(first + lane, len(walkers) - 1)]
            for k in range(len(self.history_by_lane)):
                self.history_by_lane[k, lane] = row[self.first_column + k]

    @method
    def store(self, walkers: FloatTable, first: int) -> None:
        write_rows(self.history_by_lane, walkers, first, self.first_column)

    @method
    def measure(self, diffusion: Lanes) -> None:
        step = self.tile.stream.step[0]
        if step < self.schedule[FIRST_MEASURED] - 2 * self.period:
            return  # no measured step would remember this one
        self.differentiate()
        is_measured = step >= self.schedule[FIRST_MEASURED]
        if is_measured:
            self.accumulate()
        younger = step // self.period % 2
        rate = -self.timestep * diffusion * self.tile.state[DAMPING]
        for atom in range(len(self.particles)):
            change = rate * self.derivatives.out.energy[self.particles[atom]]
            older_sum = self.history[1 - younger, atom] if step else zero_of(self.history)
            younger_sum = self.history[younger, atom] if step % self.period else -0.5 * change
            if is_measured:
                self.add_atom(1, atom, older_sum + 0.5 * change)
            self.history[1 - younger, atom] = older_sum + change
            self.history[younger, atom] = younger_sum + change


@kernel
def _block(probe: ForceProbe) -> LaneTable:
    measured = probe.tile.stream.step[0] - probe.schedule[FIRST_MEASURED]
    return probe.sums[measured // probe.schedule[BLOCK_LENGTH] - probe.schedule[FIRST_BLOCK]]


@kernel
def _add_vector(sums: LaneTable, first: int, weight: Lanes, value: Vector) -> None:
    add_weighted(sums[first], weight, value.x)
    add_weighted(sums[first + 1], weight, value.y)
    add_weighted(sums[first + 2], weight, value.z)


@kernel
def _regularisation(probe: ForceProbe) -> Lanes:
    """Pathak and Wagner's f = 9 t^2 - 15 t^4 + 7 t^6 for t < 1, with t = 1 / (epsilon |V|)."""
    drift = probe.tile.psi.drift
    speed_squared = splat(1e-60)
    for e in range(len(drift)):
        speed_squared += dot(drift[e], drift[e])
    square = 1.0 / (probe.node_distance**2 * speed_squared)
    return where(square < 1.0, square * (9.0 - square * (15.0 - 7.0 * square)), 1.0)
