"""Cells for the tests, and a slow NumPy wave function in one."""

import functools
import itertools

import numpy as np
from pyscf.pbc import gto
from scipy.integrate import lebedev_rule

from pyqmc_mpi.input import read_input
from pyqmc_mpi.input.schema import OrbitalsInput, WavefunctionInput
from pyqmc_mpi.meanfield.basis.gaussians import libcint_contractions
from pyqmc_mpi.meanfield.crystal.bands import Bands
from pyqmc_mpi.runs.starting_function import starting_function
from pyqmc_mpi.setup.crystal import build_from_bands, make_crystal
from pyqmc_mpi.system.cell import is_whole
from pyqmc_mpi.wavefunction.determinants.form import orbitals_of
from support import reference
from support.cases import shaken

H = 3.37316115
DIAMOND = {
    "units": "bohr",
    "lattice": [[H, H, 0], [0, H, H], [H, 0, H]],
    "atoms": [["C", 0, 0, 0], ["C", H / 2, H / 2, H / 2]],
    "ecp": "bfd",
}
BCC_SIDE = 3.77945227
BCC_HYDROGEN = {
    "units": "bohr",
    "lattice": (BCC_SIDE * np.eye(3)).tolist(),
    "atoms": [["H", 0, 0, 0], ["H", *[BCC_SIDE / 2] * 3]],
}
SKEWED = [[4.6, 0.3, 0.0], [1.9, 4.4, 0.2], [-1.3, 1.7, 4.5]]
FCC = (1 - np.eye(3)) / 2
BCC = 0.5 - np.eye(3)


def crystal(lattice, atoms, **keys):
    """In angstrom."""
    rows = np.array(lattice, dtype=float).tolist()
    return {"units": "angstrom", "lattice": rows, "atoms": atoms, "ecp": "ccecp"} | keys


def gas(electrons, rs, jastrow="three_body", **system):
    system |= {"electron_gas": {"electrons": electrons, "rs": rs}}
    return {"system": system, "wavefunction": {"jastrow": jastrow}}


def solid(system, jastrow="three_body", orbitals=None, **keys):
    return {
        "system": system | keys,
        "wavefunction": {"jastrow": jastrow, "orbitals": orbitals or {}},
    }


@functools.cache
def random_bands(twist, supercell=((1, 0, 0), (0, 1, 0), (0, 0, 1))):
    """CH2 in a skewed cell, with no SCF: its crystal, its Gaussians, and bands of random ones."""
    atoms = [["H", 2.4, 3.3, 2.1], ["C", 0.2, 0.1, 0.3], ["H", 3.5, 0.9, 3.2]]
    system = {"units": "bohr", "lattice": SKEWED, "atoms": atoms, "ecp": {"C": "bfd"}}
    system |= {"twists": list(twist), "supercell": [list(row) for row in supercell]}
    crystal = make_crystal(read_input({"system": system}).settings.system)
    basis = [[0, [0.4, 1.0]], [1, [0.5, 0.8], [1.1, 0.3]], [2, [0.6, 1.0]], [3, [0.7, 1.0]]]
    cell = gto.M(atom=[(s, r) for s, *r in atoms], a=SKEWED, unit="bohr", basis=basis, verbose=0)
    random = np.random.default_rng(0)
    occupied = []
    for k in crystal.k_points:
        real, imaginary = random.standard_normal((2, cell.nao, 3))
        own = real + 1j * imaginary * (not is_whole(crystal.lattice @ k / np.pi))
        turns = (k + crystal.k_points[: len(occupied)]) @ crystal.lattice.T / (2 * np.pi)
        opposite = [other for other, sum_ in zip(occupied, turns, strict=True) if is_whole(sum_)]
        occupied.append(opposite[0].conj() if opposite else own)
    contractions = libcint_contractions(cell._bas, cell._env, False)
    return crystal, cell, Bands(contractions, crystal.k_points, occupied)


@functools.cache
def random_solid(*keys, spacing=0.3):
    """A trial function on those bands, with every Jastrow term and random parameters."""
    crystal, _, bands = random_bands(*keys)
    built = build_from_bands(crystal, bands, None, OrbitalsInput(spline_spacing=spacing))
    return shaken(starting_function(built, WavefunctionInput())[0])


def nearest(vectors, lattice):
    """By trying 343 images."""
    fractions = vectors @ np.linalg.inv(lattice)
    images = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    candidates = ((fractions - np.rint(fractions))[..., None, :] + images) @ lattice
    best = np.linalg.norm(candidates, axis=-1).argmin(axis=-1)
    return np.take_along_axis(candidates, best[..., None, None], axis=-2)[..., 0, :]


def value(trial, positions):
    """Psi, from the kernel's orbitals and NumPy alone."""
    determinant = 1.0
    for spin, own in enumerate(np.split(positions, [trial.system.up])):
        if len(own):
            orbitals = orbitals_of(trial, spin, np.arange(len(own)))
            table = orbitals.at(own)[:, :, 0]
            determinant *= np.linalg.det(
                table[:, ::2] + 1j * table[:, 1::2] if orbitals.is_complex else table
            )
    return determinant * np.exp(jastrow(trial, positions))


def jastrow(trial, positions):
    system = trial.system
    cell = system.cell
    first, second = np.triu_indices(system.electrons, 1)
    apart = positions[first] - positions[second]
    r = np.linalg.norm(nearest(apart, cell.lattice), axis=1)
    unlike = ((first < system.up) != (second < system.up)).astype(int)
    term = trial.jastrow["electron_electron"]
    u = -0.25 * (1 + unlike) / (term.scale * (1 + term.scale * r))
    u += reference.weighted(term.parameters[unlike].T, reference.bumps(r, term.scale, 6))
    total = u @ reference.cutoff(term, r)
    term = trial.jastrow["long_range"]
    indices, shells = term.waves(cell)
    total += (
        np.cos(apart @ (indices @ cell.reciprocal).T).sum(axis=0)
        @ term.parameters[shells]
        / len(positions)
    )
    elements = list(dict.fromkeys(atom.symbol for atom in system.atoms))
    for k, atom in enumerate(system.atoms):
        term = trial.jastrow["electron_nucleus"]
        r = np.linalg.norm(nearest(positions - atom.position, cell.lattice), axis=1)
        chi = reference.weighted(
            term.parameters[elements.index(atom.symbol)], reference.bumps(r, term.scale, 8)
        )
        chi += atom.cusp / (8 * trial.jastrow_cusp[k]) / (1 + trial.jastrow_cusp[k] * r) ** 8
        total += chi @ reference.cutoff(term, r)
    return total


def local_potential(system, positions):
    charges = np.append(system.charges, -np.ones(len(positions)))
    total = system.cell.coulomb_energy(np.vstack([system.positions, positions]), charges)
    for atom in (atom for atom in system.atoms if atom.ecp):
        r = np.linalg.norm(nearest(positions - atom.position, system.cell.lattice), axis=1)
        total += reference.channel(atom.ecp, -1, r).sum()
    return total


def nonlocal_potential(trial, positions):
    """For potentials with an s channel alone."""
    directions, weights = lebedev_rule(15)
    here = value(trial, positions)
    total = 0.0
    for atom, e in itertools.product(trial.system.atoms, range(len(positions))):
        offset = nearest(positions[e] - atom.position, trial.system.cell.lattice)
        if atom.ecp and (r := np.linalg.norm(offset)) < 1.6:
            moved = np.tile(positions, (len(weights), 1, 1))
            moved[:, e] += r * directions.T - offset
            ratios = np.array([value(trial, one) for one in moved]) / here
            total += reference.channel(atom.ecp, 0, r) * (weights @ ratios).real / (4 * np.pi)
    return total
