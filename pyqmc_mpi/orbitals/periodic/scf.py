"""Hartree-Fock and Kohn-Sham bands from PySCF's periodic SCF."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.pbc import dft, gto, scf, tools

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.hamiltonian.quadrature_rules import sphere_rule
from pyqmc_mpi.hamiltonian.radial import reach
from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.orbitals.basis_choice import choose_basis
from pyqmc_mpi.orbitals.built import ORBITALS_KEY, Built
from pyqmc_mpi.orbitals.ecp import EcpChoice, load_ecps
from pyqmc_mpi.orbitals.gaussians import libcint_contractions
from pyqmc_mpi.orbitals.library import BasisData
from pyqmc_mpi.orbitals.mole import make_mole, quiet_pyscf
from pyqmc_mpi.orbitals.periodic.bands import LEAST_GAP, Bands, build_from_bands
from pyqmc_mpi.orbitals.periodic.grid_functions import GridFunctions
from pyqmc_mpi.orbitals.periodic.supercell import Crystal
from pyqmc_mpi.orbitals.scf.solver import check_functional
from pyqmc_mpi.system import Atom, Floats, System

_LEAST_EXPONENT = 0.1
_CUTOFF_PER_EXPONENT = 16.0  # hartree: the density's plane waves, over the tightest exponent
_CUTOFFS = 100.0, 800.0
_PRECISION = 1e-7
_RADII = 32
_DIRECTIONS = 50


def build_crystal(crystal: Crystal, ecps: EcpChoice, settings: OrbitalsInput) -> Built:
    method = _method(settings)
    system = crystal.system
    smooth = System(tuple(map(_smooth, crystal.atoms)), 0, 0)
    least = _LEAST_EXPONENT if settings.least_exponent is None else settings.least_exponent
    with quiet_pyscf():
        basis = choose_basis(smooth, settings.basis, _smooth_ecps(crystal, ecps))
        shells = {name: _without_diffuse(own, least, name) for name, own in basis.shells.items()}
        solver = _solve(_pyscf_cell(crystal, smooth, shells), smooth, crystal.k_points, method)
    is_exact = method == "rhf" and all(atom.ecp for atom in crystal.atoms)
    energy = _hartree_fock_energy(solver, system) if is_exact else None
    contractions = libcint_contractions(solver.cell._bas, solver.cell._env, False)
    bands = Bands(contractions, crystal.k_points, _occupied(solver, system.up))
    choices = {"basis": basis.as_input, "method": method, "least_exponent": least}
    built = build_from_bands(crystal, bands, energy, settings.model_copy(update=choices))
    title = f"{method}/{', '.join(dict.fromkeys(basis.names.values()))} from PySCF"
    return replace(built, description=f"{title}, {built.description}", warnings=(*basis.warnings,))


def _method(settings: OrbitalsInput) -> str:
    method = {None: "lda,vwn", "hf": "rhf"}.get(settings.method, settings.method or "")
    if method in ("rohf", "uhf", "casci", "casscf", "sci"):
        message = f"{method} is not supported in a cell. Use rhf, or a density functional."
        raise InputError(message, (*ORBITALS_KEY, "method"))
    if method != "rhf":
        check_functional(method, others="rhf")
    return method


def _smooth(atom: Atom) -> Atom:
    """Splines cannot follow a cusp. So a proton is softened here, and J gives it its cusp."""
    return atom if atom.ecp else replace(atom, ecp=load_ecps("ccecp", [atom.symbol])[atom.symbol])


def _smooth_ecps(crystal: Crystal, ecps: EcpChoice) -> EcpChoice:
    """Those of the atoms that `_smooth` gives."""
    softened = {atom.symbol: "ccecp" for atom in crystal.atoms if not atom.ecp}
    return {**ecps, **softened} if isinstance(ecps, dict) else ecps or "ccecp"


def _without_diffuse(shells: BasisData, least: float, symbol: str) -> BasisData:
    """Diffuse primitives of neighbouring cells are nearly dependent."""
    kept: BasisData = []
    for momentum, *rows in shells:
        table = np.array([row for row in rows if not isinstance(row, int) and row[0] >= least])
        for column in range(1, table.shape[1]) if len(table) else ():
            if table[:, column].any():
                kept.append([momentum, *table[:, [0, column]].tolist()])
    if not kept:
        message = f"this leaves {symbol} with no basis functions. Lower it."
        raise InputError(message, (*ORBITALS_KEY, "least_exponent"))
    return kept


def _pyscf_cell(crystal: Crystal, smooth: System, shells: dict[str, BasisData]) -> gto.Cell:
    electrons = int(smooth.charges.sum())
    mol = make_mole(
        replace(smooth, up=electrons - electrons // 2, down=electrons // 2), shells, False
    )
    tightest = max(row[0] for own in shells.values() for shell in own for row in shell[1:])
    cell = gto.Cell(atom=mol.atom, basis=mol.basis, ecp=mol.ecp, unit="bohr", verbose=0)
    cell.a = crystal.lattice
    cell.precision = _PRECISION
    cell.ke_cutoff = float(np.clip(_CUTOFF_PER_EXPONENT * tightest, *_CUTOFFS))
    return cell.build(dump_input=False, parse_arg=False)


def _solve(cell: gto.Cell, smooth: System, k_points: Floats, method: str) -> Any:
    solver = scf.KRHF(cell, k_points) if method == "rhf" else dft.KRKS(cell, k_points, xc=method)
    evaluate = GridFunctions(cell, k_points)
    solver.with_df._numint.eval_ao = evaluate
    if method != "rhf":
        solver._numint.eval_ao = evaluate
    one_body = np.array(cell.pbc_intor("int1e_kin", 1, 1, k_points), dtype=complex)
    one_body += np.array(solver.with_df.get_nuc(k_points))
    one_body += sum(_core_matrices(cell, atom, k_points) for atom in smooth.atoms)
    solver.get_hcore = lambda *_, **__: one_body
    solver.set(conv_tol=1e-7, max_cycle=80, init_guess="1e", chkfile=None)
    solver.kernel()
    return solver


def _hartree_fock_energy(solver: Any, system: System) -> float:
    """Of the simulation cell, whose exchange holds -N v_M / 2, with v_M its Madelung constant.

    PySCF takes v_M from a plain mesh of k-points, which is another cell for a skewed `supercell`.
    """
    assert system.cell is not None
    madelung = -2 * system.cell.ewald_energy(np.zeros((1, 3)), np.ones(1))
    excess = tools.madelung(solver.cell, solver.kpts) - madelung
    return float(solver.e_tot * len(solver.kpts) + system.up * excess)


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
    values = np.array(cell.pbc_eval_gto("GTOval", points, kpts=k_points))
    values = values.reshape(len(k_points), _RADII, _DIRECTIONS, -1)
    kernels = np.zeros((_RADII, _DIRECTIONS, _DIRECTIONS))
    for channel, power, exponent, coefficient in terms:
        radial = coefficient * radii ** (power + 2) * np.exp(-exponent * radii**2) * half * weights
        kernels += 4 * np.pi * radial[:, None, None] * _projector(int(channel), directions, shares)
    return (values.conj().swapaxes(2, 3) @ kernels @ values).sum(axis=1)


def _projector(momentum: int, directions: Floats, shares: Floats) -> Floats:
    """(directions, directions): on one l, or for l = -1 on all."""
    if momentum < 0:
        return np.diagflat(shares)
    legendre = np.polynomial.Legendre.basis(momentum)(directions @ directions.T)
    return np.asarray((2 * momentum + 1) * shares * legendre * shares.T)


def _occupied(solver: Any, electrons: int) -> list[Any]:
    """For each k, the coefficients (functions, bands) of the lowest so many bands of all."""
    levels = np.append(np.sort(np.concatenate(solver.mo_energy)), np.inf)
    if len(levels) <= electrons:
        raise InputError("the basis is too small for the electrons.", (*ORBITALS_KEY, "basis"))
    if not solver.converged or levels[electrons] - levels[electrons - 1] < LEAST_GAP:
        cause = (
            "leaves an open shell" if solver.converged else "did not converge, as open shells may"
        )
        raise InputError(
            f"the SCF {cause}, and that is not supported in a solid. A metal needs a twist of low "
            "symmetry, such as [0.1, 0.2, 0.3].",
            ("system", "twists"),
        )
    pairs = zip(solver.mo_coeff, solver.mo_energy, strict=True)
    return [orbitals[:, energies < levels[electrons]] for orbitals, energies in pairs]
