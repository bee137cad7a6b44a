"""The orbitals of the benchmark systems, as PySCF checkpoints.

Where ../shared has them, with QMCPACK's inputs for the same orbitals, those are used. Otherwise the
same molecules are built here, once, and kept in build/.
"""

import itertools

import numpy as np
from pyscf import dft, gto, scf
from scipy.spatial.transform import Rotation

from benchmarks.common import SHARED
from pyqmc_mpi.system import BOHR_PER_ANGSTROM
from support.cases import WATER, diatomic
from support.launch import ROOT

LARGE = ("w2", "w4", "w8", "caffeine", "w16", "w32")
_WATER_SPACING = 3.0 * BOHR_PER_ANGSTROM
_RING_BOND = 2.63  # bohr, as are all lengths here


def checkpoint(name):
    given = SHARED / ("large" if name in LARGE else "") / f"{name}.chk"
    if given.exists():
        return given
    path = ROOT / "build" / "benchmark_systems" / f"{name}.chk"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        field = _large_field(name) if name in LARGE else _small_field(name)
        field.chkfile = str(path.with_suffix(".partial"))
        field.run()
        path.with_suffix(".partial").rename(path)
    return path


def _small_field(name):
    atoms, basis = {
        "lih": (diatomic("Li", "H", 3.015), "cc-pvtz"),
        "h2o": (WATER, "cc-pvtz"),
        "bz": (_benzene(), "cc-pvdz"),
    }[name]
    return scf.RHF(_molecule(atoms, basis=basis, symmetry="D2h" if name == "bz" else "C2v"))


def _large_field(name):
    """Rough LDA orbitals, which cost the same to evaluate as converged ones."""
    atoms = _caffeine() if name == "caffeine" else _waters(int(name[1:]))
    molecule = _molecule(atoms, basis="ccecp-cc-pvdz", ecp="ccecp")
    field = dft.RKS(molecule, xc="lda").density_fit("weigend")
    field.grids.level = 0
    return field.set(conv_tol=1e-3)


def _molecule(atoms, **keys):
    return gto.M(atom=[(s, position) for s, *position in atoms], unit="bohr", verbose=0, **keys)


def _waters(count):
    """Turned at random, on the sites of a cubic lattice that are nearest one corner."""
    sites = sorted(itertools.product(range(4), repeat=3), key=lambda site: (max(site), sum(site)))
    turns = Rotation.random(count, rng=np.random.default_rng(0))
    return [
        [symbol, *(_WATER_SPACING * np.array(sites[k]) + turns[k].apply(position))]
        for k in range(count)
        for symbol, *position in WATER
    ]


def _polygon(corners, centre, first_angle):
    """The corners of a regular ring in the plane z = 0, and the unit vector outwards at each."""
    angles = first_angle + 2 * np.pi * np.arange(corners) / corners
    outwards = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(corners)])
    return centre + _RING_BOND / (2 * np.sin(np.pi / corners)) * outwards, outwards


def _benzene():
    carbons, outwards = _polygon(6, np.zeros(3), 0.0)
    return [["C", *p] for p in carbons] + [["H", *p] for p in carbons + 2.05 * outwards]


def _caffeine():
    """With regular rings. The five-membered one shares the first and last atoms of the other."""
    six = _polygon(6, np.zeros(3), np.pi / 6)
    between_centres = _RING_BOND / 2 * (1 / np.tan(np.pi / 6) + 1 / np.tan(np.pi / 5))
    five = _polygon(5, np.array([between_centres, 0.0, 0.0]), -2 * np.pi / 5)
    rings = [
        (six, ["C", "C=O", "N-CH3", "C=O", "N-CH3", "C"]),
        (five, ["N", "C-H", "N-CH3"]),
    ]
    return [
        atom
        for (positions, outwards), groups in rings
        for k, group in enumerate(groups)
        for atom in _group(group, positions[k], outwards[k])
    ]


def _group(group, position, outward):
    """A ring atom, and what is bound to it."""
    atoms = [[group[0], *position]]
    if len(group) > 1:
        symbol = group[2]
        outer = position + {"O": 2.3, "H": 2.05, "C": 2.76}[symbol] * outward
        atoms.append([symbol, *outer])
    if group.endswith("CH3"):
        turns = Rotation.from_rotvec(np.outer(2 * np.pi * np.arange(3) / 3, outward))
        atoms += [["H", *p] for p in outer + 0.69 * outward + turns.apply([0.0, 0.0, 1.94])]
    return atoms
