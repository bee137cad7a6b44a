"""Plain NumPy evaluation of an Expansion, and short ways to write inputs."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import sph_harm_y

from pyqmc_mpi.input.schema import AtomInput, OrbitalsInput, SystemInput
from pyqmc_mpi.setup import build_determinants

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")
WATER = [("O", 0, 0, 0), ("H", 0, 1.4308, 1.1079), ("H", 0, -1.4308, 1.1079)]


def real_harmonics(momentum, vectors):
    """(points, 2l+1): Y_lm for m = -l..l, sines at negative m, with no Condon-Shortley sign."""
    x, y, z = vectors.T
    polar = np.arctan2(np.hypot(x, y), z)
    azimuth = np.arctan2(y, x)
    columns = []
    for m in range(-momentum, momentum + 1):
        value = (-1) ** m * sph_harm_y(momentum, abs(m), polar, azimuth)
        columns.append((np.sqrt(2) if m else 1) * (value.imag if m < 0 else value.real))
    return np.column_stack(columns)


def orbital_values(system, expansion, points):
    """(sets, points, orbitals) at `points` (points, 3), in bohr."""
    blocks = []
    harmonics = {}
    for shell in expansion.shells:
        vectors = points - system.atoms[shell.atom].position
        r = np.linalg.norm(vectors, axis=1)
        if (key := (shell.atom, shell.momentum)) not in harmonics:
            harmonics[key] = real_harmonics(shell.momentum, vectors)
        decay = np.exp(-np.outer(r if expansion.slater_type else r**2, shell.exponents))
        radial = r ** (shell.power + shell.momentum) * (decay @ shell.coefficients)
        blocks.append(radial[:, None] * harmonics[key])
    return np.hstack(blocks) @ expansion.orbitals


def expansion_value(system, expansion, electrons):
    """sum_k c_k det_up det_down at `electrons` (electrons, 3), up ones first."""
    values = orbital_values(system, expansion, electrons)
    up = values[0][: system.up][:, expansion.up].transpose(1, 0, 2)
    down = values[-1][system.up :][:, expansion.down].transpose(1, 0, 2)
    return expansion.coefficients @ (np.linalg.det(up) * np.linalg.det(down))


def grid_overlaps(system, expansion):
    """(sets, orbitals, orbitals), integrated numerically."""
    from pyscf import dft, gto

    centres = [("Be", atom.position) for atom in system.atoms]
    grid = dft.Grids(gto.M(atom=centres, unit="bohr", verbose=0))
    grid.atom_grid = (90, 302 if len(centres) > 1 else 50)
    grid.prune = None
    grid.radi_method = dft.radi.mura_knowles  # It reaches the tails of diffuse functions.
    grid.build()
    values = orbital_values(system, expansion, grid.coords)
    return values.transpose(0, 2, 1) * grid.weights @ values


def system_input(atoms=None, **keys):
    """`atoms` is a symbol, or rows (symbol, x, y, z) with a fifth entry for a ghost."""
    if atoms is not None:
        rows = [(atoms, 0, 0, 0)] if isinstance(atoms, str) else atoms
        listed = [AtomInput(symbol=row[0], position=row[1:4], ghost=len(row) > 4) for row in rows]
        keys |= {"units": "bohr", "atoms": listed}
    return SystemInput.model_construct(**keys)


def build(atoms=None, system=None, **orbitals):
    """`system` holds the other keys of that section, and `orbitals` those of its own."""
    given = None if atoms is None and system is None else system_input(atoms, **(system or {}))
    return build_determinants(given, OrbitalsInput.model_validate(orbitals))


def diatomic(first, second, distance):
    return [(first, 0, 0, 0), (second, 0, 0, distance)]


def pyscf_molecule(atoms, **options):
    from pyscf import gto

    return gto.M(atom=[(row[0], row[1:4]) for row in atoms], unit="bohr", verbose=0, **options)


def random_points(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, 3))
