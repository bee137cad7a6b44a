"""The kernel that adds one step of a tile to the sums of estimators/forces.py."""

from pyqmc_mpi.drivers.propagator import Probe, add_weighted
from pyqmc_mpi.estimators.forces import ENERGY, FIRST_COMPONENT
from pyqmc_mpi.estimators.forces import WEIGHT as TOTAL_WEIGHT
from pyqmc_mpi.forces.derivatives import NuclearDerivatives
from pyqmc_mpi.hamiltonian.energy import total_energy
from pyqmc_mpi.parallel.exact import add_exactly
from pyqmc_mpi.sampling.walkers import DAMPING, WEIGHT, Tile, read_rows, write_rows
from pyqmc_mpi.simd import (
    FloatList,
    FloatTable,
    IntList,
    LaneCube,
    Lanes,
    LaneTable,
    TableOf,
    Vector,
    by_lane,
    kernel,
    method,
    zero_of,
)

# The places in `schedule`. Blocks are counted from the first measured step.
FIRST_MEASURED, BLOCK_LENGTH, FIRST_BLOCK = range(3)


class ForceProbe(Probe):
    tile: Tile
    derivatives: NuclearDerivatives
    undoing: FloatList  # Pi, the factor that undoes population control; the meter sets it
    node_distance: float  # epsilon, in bohr
    schedule: IntList
    sums: LaneCube  # (block from FIRST_BLOCK on, sum, limb)

    @method
    def measure(self, diffusion: Lanes) -> None:
        if self.tile.stream.step[0] >= self.schedule[FIRST_MEASURED]:
            self.derivatives.for_estimator(self.node_distance)
            self.accumulate()

    @method
    def accumulate(self) -> None:
        """The weight, the energy, and the first estimator."""
        tile = self.tile
        sums = _block(self)
        add_exactly(sums[TOTAL_WEIGHT], _weight(self))
        energy = total_energy(tile.hamiltonian, tile.energies)
        add_weighted(sums[ENERGY], _weight(self), energy)
        for atom in range(len(self.derivatives.out.of_atoms)):
            self.add_atom(0, atom, zero_of(tile.psi.drift))

    @method
    def add_atom(self, estimator: int, atom: int, extra: Vector) -> None:
        """Add A and P, with P = 2 (ln Psi)' + `extra`."""
        tile = self.tile
        out = self.derivatives.out
        p = 2.0 * out.logarithm[out.of_atoms[atom]] + extra
        a = out.energy[out.of_atoms[atom]] + total_energy(tile.hamiltonian, tile.energies) * p
        atoms = len(out.of_atoms)
        first = FIRST_COMPONENT + 3 * (2 * estimator * atoms + atom)
        _add_vector(_block(self), first, _weight(self), a)
        _add_vector(_block(self), first + 3 * atoms, _weight(self), p)


class DriftDiffusionProbe(ForceProbe):
    """Also keeps B = -sum tau_eff E_L' over a walker's recent steps, by the trapezoidal rule.

    A walker carries two such sums, and they are cleared in turn, one every `period` steps. The
    older one serves, so B spans one to two periods and no single step need be remembered.
    """

    timestep: float
    period: int
    first_column: int  # of a walker's history
    history: TableOf[Vector]  # (2, atoms)

    @method
    def load(self, walkers: FloatTable, first: int) -> None:
        read_rows(by_lane(self.history), walkers, first, self.first_column)

    @method
    def store(self, walkers: FloatTable, first: int) -> None:
        write_rows(by_lane(self.history), walkers, first, self.first_column)

    @method
    def measure(self, diffusion: Lanes) -> None:
        step = self.tile.stream.step[0]
        if step < self.schedule[FIRST_MEASURED] - 2 * self.period:
            return  # no measured step would remember this one
        self.derivatives.for_estimator(self.node_distance)
        is_measured = step >= self.schedule[FIRST_MEASURED]
        if is_measured:
            self.accumulate()
        younger = step // self.period % 2
        rate = -self.timestep * diffusion * self.tile.state[DAMPING]
        out = self.derivatives.out
        for atom in range(len(out.of_atoms)):
            change = rate * out.energy[out.of_atoms[atom]]
            older_sum = self.history[1 - younger, atom] if step else zero_of(self.history)
            younger_sum = self.history[younger, atom] if step % self.period else -0.5 * change
            if is_measured:
                self.add_atom(1, atom, older_sum + 0.5 * change)
            self.history[1 - younger, atom] = older_sum + change
            self.history[younger, atom] = younger_sum + change


@kernel
def _weight(probe: ForceProbe) -> Lanes:
    return probe.undoing[0] * probe.tile.state[WEIGHT]


@kernel
def _block(probe: ForceProbe) -> LaneTable:
    measured = probe.tile.stream.step[0] - probe.schedule[FIRST_MEASURED]
    return probe.sums[measured // probe.schedule[BLOCK_LENGTH] - probe.schedule[FIRST_BLOCK]]


@kernel
def _add_vector(sums: LaneTable, first: int, weight: Lanes, value: Vector) -> None:
    add_weighted(sums[first], weight, value.x)
    add_weighted(sums[first + 1], weight, value.y)
    add_weighted(sums[first + 2], weight, value.z)
