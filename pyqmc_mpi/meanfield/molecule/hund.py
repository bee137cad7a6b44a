"""Finds the determinant that Hund's rule gives to a half-filled degenerate level."""

import numpy as np

from pyqmc_mpi.meanfield.molecule.solver import Solver
from pyqmc_mpi.meanfield.search.inspection import StateLabels
from pyqmc_mpi.meanfield.search.lowest import NEARBY
from pyqmc_mpi.meanfield.search.mean_field import MeanField, Point
from pyqmc_mpi.system import Floats

# In hartree. A level that is split by less is degenerate, against exchange energies of 0.02 to 0.1.
_SAME_LEVEL = 0.01
_REVERSAL = 0.004  # hartree, by which a functional must contradict Hartree-Fock


def hund_determinant(
    solver: Solver, state_labels: StateLabels, minima: list[Point]
) -> Point | None:
    """The one of the `minima` of a spin whose unpaired electrons share a level, if it is lowest.

    Hartree-Fock misorders fillings that are close, as in B2 and C2, so a functional ranks those.
    """
    close = [point for point in minima if point.energy < minima[0].energy + NEARBY]
    overlap = solver.get_ovlp()
    wanted = [
        point
        for point in close
        if _has_one_open_level(point, overlap)
        and not state_labels.wavefunction(point).fills_a_level_partly
    ]
    if not wanted:
        return None
    lowest = close[0] if len(close) == 1 else _lowest_with_correlation(solver, close)
    return lowest if lowest in wanted else None


def fills_the_open_level(point: Point, hund: Point, overlap: Floats) -> bool:
    """Whether `point` has pairs in all the orbitals that `hund` leaves open."""
    duals = overlap @ _open_orbitals(hund, overlap)
    electrons = np.trace(duals.T @ _densities(point).sum(axis=0) @ duals)
    return bool(electrons > 2 * hund.determinant.spin - 0.5)


def _has_one_open_level(point: Point, overlap: Floats) -> bool:
    """Whether the orbitals of two or more unpaired electrons are degenerate, for either spin.

    Their energies are compared, and not their symmetries, so that a distorted molecule counts.
    """
    if point.determinant.spin < 2:
        return False
    orbitals = _open_orbitals(point, overlap)
    levels = np.linalg.eigvalsh(orbitals.T @ point.fock @ orbitals)
    return bool(np.ptp(levels, axis=1).max() < _SAME_LEVEL)


def _open_orbitals(point: Point, overlap: Floats) -> Floats:
    """(functions, up minus down electrons): the leading eigenvectors of the spin density."""
    up, down = _densities(point)
    orbitals = point.determinant.orbitals[0]
    duals = overlap @ orbitals
    vectors = np.linalg.eigh(duals.T @ (up - down) @ duals)[1]
    return np.asarray(orbitals @ vectors[:, -point.determinant.spin :])


def _densities(point: Point) -> Floats:
    """(2, functions, functions), for up and down electrons."""
    orbitals = point.determinant.orbitals[[0, -1]]
    return np.asarray(orbitals * point.determinant.occupied[:, None] @ orbitals.transpose(0, 2, 1))


def _lowest_with_correlation(solver: Solver, points: list[Point]) -> Point:
    """By the PBE energy of their orbitals as they are, unless a functional has made them."""
    if hasattr(solver, "xc"):
        return points[0]
    from pyscf import dft

    kohn_sham = dft.rks.RKS(solver.mol, "pbe")
    kohn_sham._eri = solver._eri
    kohn_sham.get_hcore = solver.get_hcore
    field = MeanField(kohn_sham, rough=True)
    energies = np.array([field.at(point.determinant).energy for point in points])
    return points[energies.argmin()] if energies.min() < energies[0] - _REVERSAL else points[0]
