"""The Metropolis-Hastings step, for one electron at a time or for all at once."""

from typing import Any

from pyqmc_mpi.hamiltonian.energy import TERMS, total_energy
from pyqmc_mpi.sampling.ageing import age_factor, split_age, update_age
from pyqmc_mpi.sampling.proposals.proposal import DRAWS, Proposal
from pyqmc_mpi.sampling.walkers import AGE, Tile
from pyqmc_mpi.simd import (
    Bundle,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    exp,
    kernel,
    method,
    minimum,
    splat,
    where,
    zeros,
)
from pyqmc_mpi.simd.random import ACCEPT, MOVE
from pyqmc_mpi.wavefunction.psi import begin_move, end_move, try_move


class Moves(Bundle):
    """Moves a tile. After `sweep` and `measure`, the tile's energies and `drift` are current."""

    tile: Tile
    proposal: Proposal
    reject_crossings: bool
    ageing: bool
    drift: VectorList
    sample: LaneList  # what VMC averages: the terms of the energy, then its square

    @method
    def begin(self) -> None:
        """Take up a tile that has just been loaded."""

    @method
    def sweep(self) -> tuple[Lanes, Lanes]:
        """Move every electron. Gives the mean acceptance p, and sum p d^2 / sum d^2."""
        raise NotImplementedError

    @method
    def measure(self) -> None:
        """Evaluate the local energy, unless `sweep` had to."""


@kernel
def _acceptance(moves: Moves, ratio: Lanes, odds: Lanes) -> Lanes:
    """min(1, Psi'^2 T(y -> x) / Psi^2 T(x -> y)), and 0 where that is not a number."""
    p = minimum(1.0, ratio * ratio * odds)
    return where((p > 0.0) & ((ratio if moves.reject_crossings else p) > 0.0), p, 0.0)


class OneElectronMoves(Moves):
    thresholds: LaneList  # per electron, rounded up to whole draws of four
    rejected: LaneList  # per electron: 1 where its last move was rejected, else 0

    @method
    def sweep(self) -> tuple[Lanes, Lanes]:
        psi = self.tile.psi
        stream = self.tile.stream
        u = self.thresholds
        for k in range(0, len(u), 4):
            u[k], u[k + 1], u[k + 2], u[k + 3] = stream.uniforms(ACCEPT + k)
        watched, age = split_age(self.tile.state[AGE])
        factor = age_factor(age) if self.ageing else splat(1.0)
        acceptance = splat(0.0)
        achieved = splat(0.0)
        attempted = splat(0.0)
        for e in range(len(psi.positions)):
            start = psi.positions[e]
            jastrow, drift = begin_move(psi, e)
            point, forward, spread = self.proposal.draw(start, drift, stream, MOVE + DRAWS * e)
            ratio, new_drift = try_move(psi, e, point, jastrow)
            backward = self.proposal.density(point, new_drift, start)
            p = _acceptance(self, ratio, where(watched == e, factor, 1.0) / forward * backward)
            end_move(psi, e, point, u[e] < p)
            self.rejected[e] = where(u[e] < p, 0.0, 1.0)
            acceptance = acceptance + p
            achieved = achieved + p * spread
            attempted = attempted + spread
        psi.end_sweep()
        if self.ageing:
            self.tile.state[AGE] = update_age(watched, age, self.rejected)
        return acceptance * (1.0 / len(psi.positions)), achieved / attempted

    @method
    def measure(self) -> None:
        hamiltonian = self.tile.hamiltonian
        hamiltonian.measure()
        for k in range(TERMS):
            self.tile.energies[k] = self.sample[k] = hamiltonian.terms[k]
        energy = total_energy(hamiltonian, hamiltonian.terms)
        self.sample[TERMS] = energy * energy


class AllElectronMoves(Moves):
    """Its `sample` weights the proposed and the old configuration by p and 1 - p."""

    starts: VectorList
    forward: LaneList
    value: LaneList  # the sign of Psi, and ln |Psi|

    @method
    def begin(self) -> None:
        psi = self.tile.psi
        psi.differentiate()
        self.value[0], self.value[1] = psi.logarithm()
        for e in range(len(psi.drift)):
            self.drift[e] = psi.drift[e]

    @method
    def sweep(self) -> tuple[Lanes, Lanes]:
        psi = self.tile.psi
        stream = self.tile.stream
        for e in range(len(psi.positions)):
            self.starts[e] = psi.positions[e]
            move = self.proposal.draw(self.starts[e], self.drift[e], stream, MOVE + DRAWS * e)
            psi.positions[e] = move[0]
            self.forward[e] = move[1]
        psi.rebuild()
        self.tile.hamiltonian.measure()
        odds = age_factor(self.tile.state[AGE]) if self.ageing else splat(1.0)
        for e in range(len(psi.positions)):
            odds *= (
                self.proposal.density(psi.positions[e], psi.drift[e], self.starts[e])
                / self.forward[e]
            )
        sign, logarithm = psi.logarithm()
        p = _acceptance(self, sign * self.value[0] * exp(logarithm - self.value[1]), odds)
        accepted = stream.uniforms(ACCEPT)[0] < p
        _average_both(self, p)
        _settle(self, accepted, sign, logarithm)
        return p, p


@kernel
def _average_both(moves: AllElectronMoves, p: Lanes) -> None:
    hamiltonian = moves.tile.hamiltonian
    old = moves.tile.energies
    for k in range(TERMS):
        moves.sample[k] = old[k] + where(p > 0.0, p * (hamiltonian.terms[k] - old[k]), 0.0)
    before = total_energy(hamiltonian, old)
    after = total_energy(hamiltonian, hamiltonian.terms)
    moves.sample[TERMS] = (1.0 - p) * before * before + where(p > 0.0, p * after * after, 0.0)


@kernel
def _settle(moves: AllElectronMoves, accepted: Mask, sign: Lanes, logarithm: Lanes) -> None:
    """Keep the proposed configuration where `accepted`, and go back to the old one elsewhere."""
    tile = moves.tile
    psi = moves.tile.psi
    for e in range(len(psi.positions)):
        psi.positions[e] = where(accepted, psi.positions[e], moves.starts[e])
        moves.drift[e] = where(accepted, psi.drift[e], moves.drift[e])
    for k in range(TERMS):
        tile.energies[k] = where(accepted, tile.hamiltonian.terms[k], tile.energies[k])
    moves.value[0] = where(accepted, sign, moves.value[0])
    moves.value[1] = where(accepted, logarithm, moves.value[1])
    tile.state[AGE] = where(accepted, 0.0, tile.state[AGE] + 1.0)


def build_moves(
    tile: Tile,
    proposal: Proposal,
    all_at_once: bool,
    reject_crossings: bool = False,
    ageing: bool = False,
) -> Moves:
    electrons = len(tile.psi.positions)
    common: dict[str, Any] = {"tile": tile, "proposal": proposal, "sample": zeros(Lanes, TERMS + 1)}
    common |= {"reject_crossings": reject_crossings, "ageing": ageing}
    if not all_at_once:
        return OneElectronMoves(
            **common,
            drift=tile.psi.drift,
            thresholds=zeros(Lanes, -(-electrons // 4) * 4),
            rejected=zeros(Lanes, electrons),
        )
    return AllElectronMoves(
        **common,
        drift=zeros(Vector, electrons),
        starts=zeros(Vector, electrons),
        forward=zeros(Lanes, electrons),
        value=zeros(Lanes, 2),
    )
