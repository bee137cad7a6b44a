"""PySCF's molecule object, made from numbers alone so that none of its text parsers runs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
from pyscf import gto, lib, scf
from scipy.linalg import block_diag

from pyqmc_mpi.meanfield.basis.gaussians import POWERS, Contraction, libcint_factor, to_shells
from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.system import Atom, Floats, Pseudopotential, System
from pyqmc_mpi.wavefunction.polynomials import harmonic_polynomials
from pyqmc_mpi.wavefunction.shell import Shell


@contextmanager
def quiet_pyscf() -> Iterator[None]:
    """No warnings, no checkpoint files, and one thread, since threads sum in a varying order."""
    with (
        catch_warnings(),
        lib.with_omp_threads(1),
        lib.temporary_env(scf.hf, MUTE_CHKFILE=True),
    ):
        simplefilter("ignore")
        yield


def make_mole(system: System, basis: dict[str, BasisData], cartesian: bool) -> gto.Mole:
    """The system where it stands, with `basis` by element and no symmetry."""
    # Numbered labels let atoms of one element differ in their potentials.
    labels = [
        f"{'GHOST-' if atom.ghost else ''}{atom.symbol}{number}"
        for number, atom in enumerate(system.atoms, 1)
    ]
    atoms = dict(zip(labels, system.atoms, strict=True))
    mol = gto.Mole(unit="bohr", verbose=0, cart=cartesian, spin=system.up - system.down)
    mol.atom = [(label, atom.position.tolist()) for label, atom in atoms.items()]
    mol.basis = {label: _generally_contracted(basis[atom.symbol]) for label, atom in atoms.items()}
    mol.ecp = {label: _ecp_data(atom.ecp) for label, atom in atoms.items() if atom.ecp}
    mol.charge = system.net_charge
    return mol.build(dump_input=False, parse_arg=False)


def mole_of_shells(system: System, shells: Sequence[Shell]) -> tuple[gto.Mole, Floats]:
    """A molecule whose basis spans Gaussian `shells`, and those in it (its functions, theirs)."""
    cartesian = any(shell.power for shell in shells)
    one_function: BasisData = [[0, [1.0, 1.0]]]  # Replaced below: PySCF would sort and rescale.
    mol = make_mole(system, {atom.symbol: one_function for atom in system.atoms}, cartesian)
    bas = []
    env = list(mol._env)
    for (atom, degree, exponents), alike in groupby(shells, key=_primitives):
        # PySCF's ECP integrals are wrong unless the exponents descend. Its `build` sorts them.
        order = np.argsort(exponents, kind="stable")[::-1]
        table = np.array([shell.coefficients[order] for shell in alike])
        count = len(exponents)
        bas.append([atom, degree, count, len(table), 0, len(env), len(env) + count, 0])
        env += [*np.array(exponents)[order], *table.ravel()]
    mol._bas = np.array(bas, dtype=np.int32)
    mol._env = np.array(env)
    return mol, block_diag(*(_in_libcint(shell, cartesian) for shell in shells))


def mole_of_contractions(
    atoms: tuple[Atom, ...], basis: Sequence[Contraction]
) -> tuple[gto.Mole, Floats]:
    """As `mole_of_shells`, for a basis as a file has it."""
    identity = np.eye(sum(contraction.size for contraction in basis))
    shells, functions = to_shells(basis, identity[None])
    mol, transform = mole_of_shells(System(atoms, 1, 0), shells)
    return mol, transform @ functions[0]


def overlap_of(mol: gto.Mole, functions: Floats) -> Floats:
    """(functions, functions), for `functions` that are columns in the basis of `mol`."""
    return np.asarray(functions.T @ mol.intor("int1e_ovlp") @ functions)


def _primitives(shell: Shell) -> tuple[int, int, tuple[float, ...]]:
    return shell.atom, shell.momentum + shell.power, tuple(shell.exponents)


def _generally_contracted(shells: BasisData) -> BasisData:
    """Shells with the same exponents joined, so that their primitives' integrals are done once."""
    tables: dict[tuple[int, tuple[float, ...]], list[list[float]]] = {}
    for momentum, *rows in shells:
        exponents, *columns = np.array(rows).T.tolist()
        tables.setdefault((momentum, tuple(exponents)), [exponents]).extend(columns)
    return [[momentum, *np.transpose(table).tolist()] for (momentum, _), table in tables.items()]


def _in_libcint(shell: Shell, cartesian: bool) -> Floats:
    if cartesian or shell.momentum == 1:
        factor = libcint_factor(shell.momentum + shell.power)
        return harmonic_polynomials(shell.momentum, shell.power) / factor
    return np.eye(shell.size)


def _ecp_data(ecp: Pseudopotential) -> list[Any]:
    """[core, [[l, [terms with r^-2, terms with r^-1, ...]], ...]], each term (alpha, c)."""
    rows = ecp.terms.tolist() or [[-1, 0, 1.0, 0.0]]
    channels = [
        [channel, [[row[2:] for row in rows if row[:2] == [channel, n]] for n in POWERS]]
        for channel in sorted({int(row[0]) for row in rows})
    ]
    return [ecp.core_electrons, channels]
