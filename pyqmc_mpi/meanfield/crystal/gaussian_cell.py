"""A crystal in a Gaussian basis as PySCF has it, with the integrals that all its SCFs share.

PySCF's grids and lattice sums depend on how a crystal is written. So it gets each in one form: the
shortest right-handed lattice vectors, the first atom at the origin, and all atoms within the cell.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from pyscf.dft import libxc
from pyscf.pbc import dft, gto, scf, tools
from pyscf.pbc.df.ft_ao import ft_ao

from pyqmc_mpi.hamiltonian.quadrature_rules import sphere_rule
from pyqmc_mpi.hamiltonian.radial import reach
from pyqmc_mpi.meanfield.atomic_moments import mulliken_moments, polarised_density
from pyqmc_mpi.meanfield.basis.gaussians import libcint_contractions
from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.meanfield.basis.mole import make_mole
from pyqmc_mpi.meanfield.crystal.bands import LEAST_GAP, Bands
from pyqmc_mpi.meanfield.crystal.grid_functions import GridFunctions
from pyqmc_mpi.parallel.node import process_memory_limit
from pyqmc_mpi.system import Atom, Flags, Floats, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.plane_waves import PlaneWaveBands
from pyqmc_mpi.system.supercell import Crystal

LDA = "lda,vwn"
HARTREE_FOCK = "rhf", "uhf"
_CUTOFF_PER_EXPONENT = 16.0  # hartree: the density's plane waves, over the tightest exponent
_CUTOFFS = 100.0, 800.0
_PRECISION = 1e-7
_RADII = 32
_DIRECTIONS = 50


class GaussianCell:
    """Of a `crystal` whose atoms all have pseudopotentials, in the basis `shells`, by element.

    Orbitals are (k, functions, bands). A density matrix is (k, functions, functions), with an axis
    of two spins before that if it is unrestricted.
    """

    def __init__(self, crystal: Crystal, shells: dict[str, BasisData], method: str) -> None:
        self._crystal = crystal
        given = System(crystal.atoms, 0, 0)
        rows = Cell(crystal.lattice).reduced
        rows = rows * np.sign(np.linalg.det(rows))
        offsets = given.positions - given.positions[0]
        self._shifts = np.floor(offsets @ np.linalg.inv(rows)) @ rows
        home = given.moved(offsets - self._shifts)
        self._mol = _neutral_molecule(home, shells)
        self._cell = cell = _pyscf_cell(rows, self._mol, _cutoff(shells, method))
        self._k_points = k_points = crystal.k_points
        self._evaluate = GridFunctions(cell)
        self._overlap = scf.KRHF(cell, k_points).get_ovlp()
        self._one_body = np.array(cell.pbc_intor("int1e_kin", 1, 1, k_points), dtype=complex)
        self._one_body += np.array(self.solver(LDA, 1).with_df.get_nuc(k_points))
        self._one_body += sum(_core_matrices(cell, atom, k_points) for atom in home.atoms)

    def solver(self, method: str, spins: int) -> Any:
        """PySCF's, for one or two `spins`. It does not know how many electrons there are."""
        if method in HARTREE_FOCK:
            solver = (scf.KRHF if spins == 1 else scf.KUHF)(self._cell, self._k_points)
        else:
            solver = (dft.KRKS if spins == 1 else dft.KUKS)(self._cell, self._k_points, xc=method)
            solver._numint.eval_ao = self._evaluate
            if libxc.is_hybrid_xc(method) and not self._k_points.any():
                solver.get_jk = _with_real_results(solver.get_jk)
        if spins == 2:
            solver.nelec = 0, 0  # only for its log, which would otherwise refuse an odd cell
        solver.with_df._numint.eval_ao = self._evaluate
        solver.get_hcore = lambda *_, **__: self._one_body
        solver.get_ovlp = lambda *_, **__: self._overlap
        return solver.set(conv_tol=1e-7, chkfile=None)

    def independent_electrons(self) -> tuple[Floats, Any]:
        """Their levels (k, bands) and orbitals. PySCF's own guess fails in a dependent basis."""
        solver = self.solver(LDA, 1)
        independent = solver.check_linear_dependency(self._overlap)
        levels, orbitals = solver.eig(self._one_body, self._overlap, x=independent)
        return levels, orbitals

    def polarised_atoms(self, moments: Floats) -> Any:
        """The density matrix of free atoms with these `moments`, and the crystal's electrons."""
        atoms = polarised_density(self._mol, moments)
        electrons = np.einsum("sij,kji", atoms, self._overlap).real.sum()
        scaled = atoms * (self._crystal.electrons / electrons)
        return np.repeat(scaled[:, None], len(self._k_points), axis=1).astype(complex)

    def moments(self, density: Any) -> Floats:
        """(atoms,), by Mulliken's count."""
        return mulliken_moments(self._cell, density[0] - density[1], np.asarray(self._overlap))

    def parted(self, levels: Floats, orbitals: Any, is_filled: Flags) -> Any:
        """Where only some equal bands of a k are filled, they become those that plane waves get."""
        parted = np.array(orbitals)
        for k, own, columns, count in zip(
            self._k_points, levels, parted, is_filled.sum(axis=1), strict=True
        ):
            equal = np.flatnonzero(abs(own - own[count - 1]) < LEAST_GAP)
            if count and equal[-1] >= count:
                columns[:, equal[0] : count] = self._first_of(
                    columns[:, equal], count - equal[0], k
                )
        return parted

    def _first_of(self, equal: Any, count: int, k: Floats) -> Any:
        """(functions, count): mixtures of the `equal` bands (functions, any)."""
        primitive = Cell(self._crystal.lattice)
        waves = self._cell.get_Gv()
        indices = np.rint(waves @ primitive.reduced.T / (2 * np.pi)).astype(np.int64)
        amplitudes = ft_ao(self._cell, waves + k) @ equal
        bands = PlaneWaveBands(k, indices, amplitudes.T, np.zeros(equal.shape[1]))
        chosen = bands.lowest(count, primitive).coefficients
        return equal @ np.linalg.lstsq(amplitudes, chosen.T, rcond=None)[0]

    def bands(self, orbitals: Any, is_filled: Flags) -> Bands:
        """Those of one spin, with the functions on the atoms where the crystal has them."""
        cell = self._cell
        owners = np.repeat(cell._bas[:, 0], np.diff(cell.ao_loc))
        phases = np.exp(1j * self._k_points @ self._shifts[owners].T)
        occupied = [
            phase[:, None] * own[:, columns]
            for phase, own, columns in zip(phases, orbitals, is_filled, strict=True)
        ]
        return Bands(libcint_contractions(cell._bas, cell._env, False), self._k_points, occupied)

    def missing_exchange(self) -> float:
        """What PySCF's exact exchange of the simulation cell lacks, in hartree.

        That holds -N v_M / 2, with v_M the cell's Madelung constant. PySCF takes v_M from a plain
        mesh of k-points, which is another cell for a skewed `supercell`.
        """
        crystal = self._crystal
        madelung = -2 * crystal.supercell.coulomb_energy(np.zeros((1, 3)), np.ones(1))
        excess = tools.madelung(self._cell, self._k_points) - madelung
        return float(crystal.electrons / 2 * excess)


def _with_real_results(get_jk: Callable[..., Any]) -> Callable[..., Any]:
    """At Gamma alone PySCF adds the exchange to a real matrix, though our orbitals have phases."""
    return lambda *given, **keys: [
        None if matrix is None else matrix.real for matrix in get_jk(*given, **keys)
    ]


def _cutoff(shells: dict[str, BasisData], method: str) -> float:
    """In hartree. A primitive's plane waves fall as c exp(-cutoff / a), and end at exp(-16).

    Hartree-Fock counts every c as 1, since its energy is reported as well as its orbitals.
    """
    needs = []
    for _, *rows in chain.from_iterable(shells.values()):
        exponents, sizes = abs(np.array([row for row in rows if row[1]])).T
        shares = 1.0 if method in HARTREE_FOCK else sizes / sizes.max()
        needs.append(np.max(exponents * (_CUTOFF_PER_EXPONENT + np.log(shares))))
    return float(np.clip(max(needs), *_CUTOFFS))


def _neutral_molecule(home: System, shells: dict[str, BasisData]) -> Any:
    electrons = int(home.charges.sum())
    neutral = replace(home, up=electrons - electrons // 2, down=electrons // 2)
    return make_mole(neutral, shells, False)


def _pyscf_cell(rows: Floats, mol: Any, cutoff: float) -> gto.Cell:
    cell = gto.Cell(atom=mol.atom, basis=mol.basis, ecp=mol.ecp, unit="bohr", verbose=0)
    cell.a = rows
    cell.precision = _PRECISION
    cell.ke_cutoff = cutoff
    cell.max_memory = min(cell.max_memory, process_memory_limit() / 2e6)  # in MB
    return cell.build(dump_input=False, parse_arg=False)


def _core_matrices(cell: gto.Cell, atom: Atom, k_points: Floats) -> Any:
    """(k, functions, functions): a pseudopotential less -Z/r, by quadrature about its atom.

    That takes a fraction of a second, where PySCF's lattice sums outlast the whole SCF.
    """
    assert atom.ecp is not None
    terms = atom.ecp.terms
    nodes, weights = np.polynomial.legendre.leggauss(_RADII)
    half = reach(terms) / 2
    radii = half * (nodes + 1)
    directions, shares = np.hsplit(sphere_rule(_DIRECTIONS), [3])
    points = atom.position + (radii[:, None, None] * directions).reshape(-1, 3)
    values = _functions_at(cell, points, k_points)
    values = values.reshape(len(k_points), _RADII, _DIRECTIONS, -1)
    kernels = np.zeros((_RADII, _DIRECTIONS, _DIRECTIONS))
    for channel, power, exponent, coefficient in terms:
        radial = coefficient * radii ** (power + 2) * np.exp(-exponent * radii**2) * half * weights
        kernels += 4 * np.pi * radial[:, None, None] * _projector(int(channel), directions, shares)
    return (values.conj().swapaxes(2, 3) @ kernels @ values).sum(axis=1)


def _functions_at(cell: gto.Cell, points: Floats, k_points: Floats) -> Any:
    """(k, points, functions). PySCF's lattice sums hold only within the cell."""
    shifts = np.floor(points @ np.linalg.inv(cell.a)) @ cell.a
    values = np.array(cell.pbc_eval_gto("GTOval", points - shifts, kpts=k_points))
    return values * np.exp(1j * k_points @ shifts.T)[:, :, None]


def _projector(momentum: int, directions: Floats, shares: Floats) -> Floats:
    """(directions, directions): on one l, or for l = -1 on all."""
    if momentum < 0:
        return np.diagflat(shares)
    legendre = np.polynomial.Legendre.basis(momentum)(directions @ directions.T)
    return np.asarray((2 * momentum + 1) * shares * legendre * shares.T)
