"""State-averaged CASSCF: PySCF's orbital optimiser, kept symmetric, on our own CI."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.fci import cistring, direct_spin1
from pyscf.mcscf import df, mc1step
from scipy import sparse

from pyqmc_mpi.ci.named.multiplets import Multiplets
from pyqmc_mpi.ci.named.window import Window
from pyqmc_mpi.ci.selected.integrals import make_integrals
from pyqmc_mpi.ci.selected.space import Space
from pyqmc_mpi.ci.selected.states import States, lowest_states
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.solver import fitting_of
from pyqmc_mpi.system import Flags, Floats


class _AverageSolver:
    """What PySCF asks of a CI solver. Its state is the mean of the lowest `roots` of `space`."""

    def __init__(self, window: Window, space: Space, roots: int) -> None:
        self._irreps = window.active.irreps
        self._space = space
        self._roots = roots
        self._last: States | None = None

    def kernel(
        self, one_body: Floats, two_body: Floats, *_sizes: Any, ecore: float = 0.0, **_options: Any
    ) -> tuple[float, Floats]:
        integrals = make_integrals(ecore, one_body, two_body, self._irreps)
        self._last = lowest_states(integrals, self._space, self._roots, self._last)
        return float(self._last.energies.mean()), self._last.coefficients

    def make_rdm12(
        self, coefficients: Floats, orbitals: int, electrons: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        strings = np.ascontiguousarray(self._space.determinants[:, ::2].T, dtype=np.int64)
        places = tuple(map(cistring.strs2addr, [orbitals] * 2, electrons, strings))
        matrix = np.zeros([cistring.num_strings(orbitals, count) for count in electrons])
        by_state = []
        for state in coefficients.T:
            matrix[places] = state
            by_state.append(direct_spin1.make_rdm12(matrix, orbitals, electrons))
        one_body, two_body = zip(*by_state, strict=True)
        return np.mean(one_body, axis=0), np.mean(two_body, axis=0)

    def make_rdm1(self, coefficients: Floats, orbitals: int, electrons: tuple[int, int]) -> Floats:
        return self.make_rdm12(coefficients, orbitals, electrons)[0]


def optimised_window(window: Window, space: Space, roots: int) -> Window:
    """With the orbitals that minimise the mean energy of the lowest `roots` states of `space`."""
    solver = mc1step.CASSCF(window.reference, window.size, window.electrons)
    if fitting := fitting_of(window.reference):
        solver = df.density_fit(solver, with_df=fitting)
    solver.fcisolver = _AverageSolver(window, space, roots)
    solver.set(conv_tol=1e-8, max_cycle_macro=100, canonicalization=False, chkfile=None)
    count = len(window.orbitals.shell_of)
    angles = _angles(
        window.orbitals, solver.uniq_var_indices(count, window.core, window.size, None)
    )
    if angles.shape[1] == 0:
        return window

    def unpack(values: Floats) -> Floats:
        lower = (angles @ values).reshape(count, count)
        return np.asarray(lower - lower.T)

    solver.pack_uniq_var = lambda matrix: angles.T @ matrix.ravel()
    solver.unpack_uniq_var = unpack
    solver.kernel(window.orbitals.coefficients)
    if not solver.converged:
        raise SettingError(
            "the state-averaged CASSCF did not converge: choose another active space, or use "
            "`method: sci`",
            "active_space",
        )
    return replace(window, orbitals=replace(window.orbitals, coefficients=solver.mo_coeff))


def _angles(orbitals: Multiplets, is_free: Flags) -> sparse.csr_array:
    """(orbitals^2, angles): one angle turns each partner of a shell with that of another."""
    labels = orbitals.labels
    is_alike = (labels[:, None] == labels).all(axis=2)
    pairs = np.argwhere(is_free & is_alike)
    distinct, angle = np.unique(orbitals.shell_of[pairs], axis=0, return_inverse=True)
    places = pairs @ [len(labels), 1], angle.ravel()
    return sparse.csr_array((np.ones(len(pairs)), places), (is_free.size, len(distinct)))
