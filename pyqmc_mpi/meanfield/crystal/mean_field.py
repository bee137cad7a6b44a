"""Hartree-Fock and Kohn-Sham bands from PySCF's periodic SCF.

PySCF's grids and lattice sums depend on how a crystal is written. So it gets each in one form: the
shortest right-handed lattice vectors, the first atom at the origin, and all atoms within the cell.
"""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from pyscf.dft import libxc
from pyscf.pbc import dft, gto, scf, tools

from pyqmc_mpi.hamiltonian.quadrature_rules import sphere_rule
from pyqmc_mpi.hamiltonian.radial import reach
from pyqmc_mpi.meanfield.basis.gaussians import libcint_contractions
from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.meanfield.basis.mole import make_mole
from pyqmc_mpi.meanfield.crystal.bands import LEAST_GAP, Bands
from pyqmc_mpi.meanfield.crystal.grid_functions import GridFunctions
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.parallel.node import process_memory_limit
from pyqmc_mpi.system import Atom, Floats, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.supercell import Crystal

LDA = "lda,vwn"
_CUTOFF_PER_EXPONENT = 16.0  # hartree: the density's plane waves, over the tightest exponent
_CUTOFFS = 100.0, 800.0
_PRECISION = 1e-7
_RADII = 32
_DIRECTIONS = 50


class PeriodicScf:
    """Of a `crystal` whose atoms all have pseudopotentials, in the basis `shells`, by element."""

    def __init__(self, crystal: Crystal, shells: dict[str, BasisData], method: str) -> None:
        self._method = method
        given = System(crystal.atoms, 0, 0)
        rows = Cell(crystal.lattice).reduced
        rows = rows * np.sign(np.linalg.det(rows))
        offsets = given.positions - given.positions[0]
        self._shifts = np.floor(offsets @ np.linalg.inv(rows)) @ rows
        home = given.moved(offsets - self._shifts)
        self._cell = cell = _pyscf_cell(rows, home, shells, _cutoff(shells, method))
        self._k_points = k_points = crystal.k_points
        self._twist = crystal.twist
        self._filled = cell.tot_electrons(len(k_points)) // 2
        self._evaluate = GridFunctions(cell)
        self._overlap = scf.KRHF(cell, k_points).get_ovlp()
        self._one_body = np.array(cell.pbc_intor("int1e_kin", 1, 1, k_points), dtype=complex)
        self._one_body += np.array(self._solver(LDA).with_df.get_nuc(k_points))
        self._one_body += sum(_core_matrices(cell, atom, k_points) for atom in home.atoms)

    def solve(self) -> Any:
        """PySCF's solver, with a closed shell. Raises SettingError for an open one.

        Exact exchange opens a gap above whichever of some equal bands it fills. So the LDA decides
        first whether the shell is closed, and gives the start.
        """
        has_exchange = self._method == "rhf" or libxc.is_hybrid_xc(self._method)
        start = self._first_density()
        if has_exchange:
            start = self._converge(LDA, start).make_rdm1()
        return self._converge(self._method, start)

    def _first_density(self) -> Any:
        """Of independent electrons. PySCF's own such guess fails in a dependent basis."""
        solver = self._solver(LDA)
        independent = solver.check_linear_dependency(self._overlap)
        energies, orbitals = solver.eig(self._one_body, self._overlap, x=independent)
        return solver.make_rdm1(orbitals, self._occupations(energies))

    def _converge(self, method: str, start: Any) -> Any:
        solver = self._solver(method)
        solver.kernel(start)
        self._check_closed(solver)
        return solver

    def bands(self, solver: Any) -> Bands:
        """With the functions on the atoms where the crystal has them."""
        cell = self._cell
        owners = np.repeat(cell._bas[:, 0], np.diff(cell.ao_loc))
        phases = np.exp(1j * self._k_points @ self._shifts[owners].T)
        occupied = [
            phase[:, None] * orbitals[:, occupations > 1]
            for phase, orbitals, occupations in zip(
                phases, solver.mo_coeff, solver.mo_occ, strict=True
            )
        ]
        return Bands(libcint_contractions(cell._bas, cell._env, False), self._k_points, occupied)

    def _solver(self, method: str) -> Any:
        if method == "rhf":
            solver = scf.KRHF(self._cell, self._k_points)
        else:
            solver = dft.KRKS(self._cell, self._k_points, xc=method)
            solver._numint.eval_ao = self._evaluate
        solver.with_df._numint.eval_ao = self._evaluate
        solver.get_hcore = lambda *_, **__: self._one_body
        solver.get_ovlp = lambda *_, **__: self._overlap
        solver.get_occ = self._occupations
        return solver.set(conv_tol=1e-7, max_cycle=80, chkfile=None)

    def _occupations(self, energies: Any, *_: Any) -> Floats:
        """(k, bands). Equal levels share their electrons, so an open shell soon converges too."""
        levels = np.asarray(energies)
        if levels.size < self._filled:
            raise SettingError("the basis is too small for the electrons.", "basis")
        above = levels - np.sort(levels, axis=None)[self._filled - 1]
        is_full = above <= -LEAST_GAP
        is_last = abs(above) < LEAST_GAP
        return np.asarray(
            2.0 * (is_full + is_last * (self._filled - is_full.sum()) / is_last.sum())
        )

    def _check_closed(self, solver: Any) -> None:
        is_open = np.count_nonzero(solver.mo_occ) > self._filled
        if solver.converged and not is_open:
            return
        cause = "leaves an open shell" if is_open else "did not converge, as open shells may"
        raise SettingError(
            f"at the twist {list(self._twist)} the SCF {cause}, and that is not supported in a "
            "solid. A metal needs `twists` of low symmetry, as a list of rows such as "
            "[0.1, 0.2, 0.3].",
            "twists",
        )


def _cutoff(shells: dict[str, BasisData], method: str) -> float:
    """In hartree. A primitive's plane waves fall as c exp(-cutoff / a), and end at exp(-16).

    Hartree-Fock counts every c as 1, since its energy is reported as well as its orbitals.
    """
    needs = []
    for _, *rows in chain.from_iterable(shells.values()):
        exponents, sizes = abs(np.array([row for row in rows if row[1]])).T
        shares = 1.0 if method == "rhf" else sizes / sizes.max()
        needs.append(np.max(exponents * (_CUTOFF_PER_EXPONENT + np.log(shares))))
    return float(np.clip(max(needs), *_CUTOFFS))


def _pyscf_cell(
    rows: Floats, home: System, shells: dict[str, BasisData], cutoff: float
) -> gto.Cell:
    electrons = int(home.charges.sum())
    neutral = replace(home, up=electrons - electrons // 2, down=electrons // 2)
    mol = make_mole(neutral, shells, False)
    cell = gto.Cell(atom=mol.atom, basis=mol.basis, ecp=mol.ecp, unit="bohr", verbose=0)
    cell.a = rows
    cell.precision = _PRECISION
    cell.ke_cutoff = cutoff
    cell.max_memory = min(cell.max_memory, process_memory_limit() / 2e6)  # in MB
    return cell.build(dump_input=False, parse_arg=False)


def hartree_fock_energy(solver: Any, crystal: Crystal) -> float:
    """Of the simulation cell, whose exchange holds -N v_M / 2, with v_M its Madelung constant.

    PySCF takes v_M from a plain mesh of k-points, which is another cell for a skewed `supercell`.
    """
    madelung = -2 * crystal.supercell.coulomb_energy(np.zeros((1, 3)), np.ones(1))
    excess = tools.madelung(solver.cell, solver.kpts) - madelung
    return float(solver.e_tot * len(solver.kpts) + crystal.system.up * excess)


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
