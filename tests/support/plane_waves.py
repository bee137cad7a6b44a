"""Bands in plane waves with no SCF, and their exact values."""

import functools
from dataclasses import replace

import numpy as np

from pyqmc_mpi.input.schema import OrbitalsInput, WavefunctionInput
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.runs.starting_function import starting_function
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.setup.splines import splined
from pyqmc_mpi.system import Atom
from pyqmc_mpi.system.cell import Cell, indices_within
from pyqmc_mpi.system.plane_waves import PlaneWaveBands, occupied
from pyqmc_mpi.system.supercell import Crystal
from support.cases import sample_of, shaken, tile_of
from support.periodic import SKEWED

ONE_CELL = (1, 0, 0), (0, 1, 0), (0, 0, 1)
THREE_CELLS = (1, 1, 0), (-1, 2, 0), (0, 0, 1)


def crystal_of(twist=(0, 0, 0), matrix=ONE_CELL, charge=0, spin=None):
    """CH in a skewed cell, with a bare proton. It has 5 electrons."""
    carbon = Atom("C", np.array([0.2, 0.1, 0.3]), library.ecp("bfd", "C"))
    atoms = carbon, Atom("H", np.array([2.4, 3.3, 2.1]), None)
    return Crystal(np.array(SKEWED), atoms, np.array(matrix), twist, charge, spin)


def well_bands(crystal, electrons, depth=1.0, longest=4.0):
    """Those that so many electrons fill, in Gaussian wells at the atoms, with random phases."""
    cell = Cell(crystal.lattice)
    centres = np.array([atom.position for atom in crystal.atoms])
    random = np.random.default_rng(0)
    bands = []
    for k in crystal.k_points:
        indices = indices_within(longest + 2, cell.reciprocal)
        indices = indices[np.linalg.norm(k + indices @ cell.reciprocal, axis=1) < longest]
        q = k + indices @ cell.reciprocal
        apart = q[:, None] - q
        wells = np.exp(-1j * apart @ centres.T) @ np.linspace(1, 0.5, len(centres))
        potential = -0.2 * depth * wells * np.exp(-np.square(apart).sum(axis=2) / 4)
        levels, vectors = np.linalg.eigh(np.diag(np.square(q).sum(axis=1) / 2) + potential)
        vectors = vectors * np.exp(2j * np.pi * random.random(len(q)))
        bands.append(PlaneWaveBands(k, indices, vectors.T.astype(np.complex64), levels))
    return occupied(bands, electrons, cell)


def hard_bands(crystal, electrons, depth=1.0, longest=16.0):
    """`well_bands` times a narrow peak at each atom, which gives them a hard part of every l."""
    cell = Cell(crystal.lattice)
    centres = np.array([atom.position for atom in crystal.atoms])
    found = []
    for own in well_bands(crystal, electrons, depth, 2.5):
        indices = indices_within(longest + 2, cell.reciprocal)
        indices = indices[np.linalg.norm(own.k + indices @ cell.reciprocal, axis=1) < longest]
        apart = (indices[:, None] - own.indices) @ cell.reciprocal
        squares = np.square(apart).sum(axis=2)
        peaks = np.exp(-1j * apart @ centres.T) @ [0.03, 0.003] * np.exp(-squares / 20)
        orthonormal = np.linalg.qr(((squares == 0) + peaks) @ own.coefficients.T)[0]
        found.append(replace(own, indices=indices, coefficients=orthonormal.T))
    return found


@functools.cache
def hybrid_solid(twist=(0.1, -0.27, 0.4)):
    """A trial function with spheres, orbitals for each spin, and random Jastrow parameters."""
    crystal = crystal_of(twist)
    spins = hard_bands(crystal, 3), hard_bands(crystal, 2, 1.3)
    built = splined(crystal, *spins, None, OrbitalsInput(spline_form="hybrid"))
    return shaken(starting_function(built, WavefunctionInput())[0])


def energy_shift(trial, other, count):
    """The VMC energy of `other` less that of `trial`, by reweighting the same walkers."""
    walkers = sample_of(trial, count)
    first, second = (evaluate(tile_of(one), walkers) for one in (trial, other))
    weights = np.exp(2 * (second.logarithm - first.logarithm))
    weights /= weights.mean()
    reweighted = np.mean(weights * second.energy)
    parts = weights * (second.energy - reweighted) - first.energy
    return {"value": reweighted - first.energy.mean(), "error": parts.std() / np.sqrt(count)}


def in_double_precision(trial):
    bloch = replace(trial.expansion.bloch, is_single=False)
    return replace(trial, expansion=replace(trial.expansion, bloch=bloch))


def exact_jets(crystal, bands, points):
    """(points, bands, 5): the value, the gradient and the Laplacian, with a mean square of 1."""
    jets = []
    for own in bands:
        q = own.k + own.indices @ Cell(crystal.lattice).reciprocal
        waves = np.exp(1j * points @ q.T)
        factors = np.array([np.ones(len(q)), *(1j * q.T), -np.square(q).sum(axis=1)])
        jets.append(np.stack([waves @ (own.coefficients * f).T for f in factors], axis=2))
    return np.concatenate(jets, axis=1)


def splined_jets(kernel, points):
    parts = kernel.at(points)
    return parts[:, ::2] + 1j * parts[:, 1::2] if kernel.is_complex else parts


def errors_between(found, exact):
    """<|grad d|^2 / 2> and <|lap d / 2|^2> for one orbital, once `exact` is mixed into `found`."""
    mixing = np.linalg.lstsq(exact[:, :, 0], found[:, :, 0], rcond=None)[0]
    assert np.allclose(mixing.conj().T @ mixing, np.eye(len(mixing)), atol=0.02)
    squares = np.mean(abs(found - np.einsum("pbj,bc->pcj", exact, mixing)) ** 2, axis=(0, 1))
    return np.array([squares[1:4].sum() / 2, squares[4] / 4])
