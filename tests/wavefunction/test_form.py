"""A form of the antisymmetric part that has no orbitals and no matrix runs with no other change."""

from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi.drivers.context import plain_propagator, sweep
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.simd import (
    JetList,
    Lanes,
    Mask,
    Vector,
    broadcast,
    dot,
    exp,
    jet,
    kernel,
    log,
    method,
    vector,
    where,
)
from pyqmc_mpi.wavefunction import build
from pyqmc_mpi.wavefunction.antisymmetric import Antisymmetric
from pyqmc_mpi.wavefunction.determinants.form import Determinants
from pyqmc_mpi.wavefunction.expansion import single_determinant
from pyqmc_mpi.wavefunction.shell import Shell
from pyqmc_mpi.wavefunction.trial import bare_trial
from support.cases import molecule, sample_of, shaken, tile_of, trial_of

EXPONENT = 0.4


class PairFunction(Antisymmetric):
    """D = (z_0 - z_1) exp(-a r_0^2 - a r_1^2), straight from the positions."""

    @method
    def place(self, e: int) -> None:
        pass

    @method
    def refresh(self) -> None:
        pass

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        pass

    @method
    def begin_move(self, e: int, drift: Vector) -> Vector:
        return self.try_move(e, self.positions[e], drift)[1]

    @method
    def try_move(self, e: int, point: Vector, drift: Vector) -> tuple[Lanes, Vector]:
        other = self.positions[1 - e]
        gradient = vector(0.0, 0.0, 1.0 / (point.z - other.z)) - 2 * EXPONENT * point
        return value(point, other) / value(self.positions[e], other), drift + gradient

    @method
    def differentiate(self, out: JetList) -> None:
        for e in range(2):
            r = self.positions[e]
            gradient = self.begin_move(e, vector(0.0, 0.0, 0.0))
            laplacian = 4 * dot(gradient + EXPONENT * r, r) + 6.0
            out[e] = jet(1.0, gradient, -EXPONENT * laplacian)

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        found = value(self.positions[0], self.positions[1])
        return where(found < 0.0, -1.0, 1.0), log(abs(found))

    @method
    def begin_ratios(self, walker: int, e: int) -> None:
        pass

    @method
    def ratios_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        other = broadcast(self.positions[1 - e], walker)
        return value(points, other) / value(broadcast(self.positions[e], walker), other)


@kernel
def value(own: Vector, other: Vector) -> Lanes:
    return (own.z - other.z) * exp(-EXPONENT * (dot(own, own) + dot(other, other)))


class PairForm(Determinants):
    def kernel(self, tables):
        return PairFunction(positions=tables.positions)


def two_orbitals():
    """Triplet beryllium with a pseudopotential, whose orbitals are one s and one p_z Gaussian."""
    trial = shaken(trial_of(molecule("Be", "ccecp-cc-pvdz", ecp="ccecp", spin=2)))
    shells = tuple(Shell(0, momentum, 0, np.array([EXPONENT]), np.ones(1)) for momentum in (0, 1))
    expansion = single_determinant(shells, np.eye(4)[None, :, [0, 2]], [0, 1], [], False)
    return replace(bare_trial(trial.system, expansion), jastrow=trial.jastrow)


def test_it_takes_the_steps_and_has_the_energies_of_the_equal_determinant(monkeypatch):
    trial = two_orbitals()
    start = sample_of(trial, 16)
    tiles = [tile_of(trial)]
    monkeypatch.setattr(build, "form_of", PairForm)
    tiles.append(tile_of(trial))
    assert isinstance(tiles[1].psi.antisymmetric, PairFunction)
    found = []
    for tile in tiles:
        walkers = start.copy()
        sweep(plain_propagator(tile, trial), walkers, 11, 3)
        found.append(evaluate(tile, walkers))
    expected, actual = found
    assert abs(expected.terms[:, 3]).max() > 0.01
    assert actual.terms == pytest.approx(expected.terms, abs=1e-7)
    assert actual.drift == pytest.approx(expected.drift, abs=1e-7)
    assert np.ptp(actual.logarithm - expected.logarithm) < 1e-7
