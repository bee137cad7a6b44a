"""Hartree-Fock and Kohn-Sham bands from PySCF's periodic SCF, at the k-points of one twist."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyscf.dft import libxc, numint
from pyscf.pbc.scf.hf import INVALID_ORBITAL_ENERGY

from pyqmc_mpi.meanfield.atomic_moments import lost_moment_warnings
from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.meanfield.crystal.bands import Bands
from pyqmc_mpi.meanfield.crystal.filling import WholeFilling, shared_evenly, smeared
from pyqmc_mpi.meanfield.crystal.gaussian_cell import HARTREE_FOCK, LDA, GaussianCell
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import Flags, Floats
from pyqmc_mpi.system.supercell import Crystal

Occupy = Callable[[Floats], Floats]  # from levels to occupations, both (spins, k, bands)

_WIDTHS = 0.005, 0.02  # hartree, of the smearings that are tried in turn
_CYCLES = 40
_FREE_CYCLES = 12  # with exact exchange, after which each k keeps its number of electrons


class Solution(NamedTuple):
    """The `crystal` has the spin that was found, and `down is up` for a closed shell.

    `energy` is that of the supercell, in hartree. `moments` are None for restricted orbitals.
    """

    crystal: Crystal
    up: Bands
    down: Bands
    energy: float
    moments: Floats | None


class _Determinant(NamedTuple):
    """`orbitals` are (spins, k, functions, bands), and `is_filled` is (spins, k, bands)."""

    orbitals: Any
    is_filled: Flags
    energy: float


def has_exact_exchange(method: str) -> bool:
    return method in HARTREE_FOCK or bool(libxc.is_hybrid_xc(method))


class PeriodicScf:
    """Of a `crystal` whose atoms all have pseudopotentials, in the basis `shells`, by element.

    `say` gets a line for each cycle.
    """

    def __init__(
        self,
        crystal: Crystal,
        shells: dict[str, BasisData],
        method: str,
        say: Callable[[str], None],
    ) -> None:
        self._crystal = crystal
        self._method = method
        self._say = say
        self._cell = GaussianCell(crystal, shells, method)
        self._whole = WholeFilling.at(crystal.k_points @ crystal.lattice.T / (2 * np.pi))

    def solve(self, moments: Floats | None) -> Solution:
        """With starting `moments` (atoms,) it is unrestricted, and finds a spin that is not stated.

        Exact exchange opens a gap above whichever of some equal bands it fills. So the LDA and the
        fixed rule choose them first.
        """
        solver = self._without_exchange(moments)
        crystal = self._crystal if moments is None else self._with_found_spin(solver)
        counts = [crystal.system.up, crystal.system.down]
        is_closed = moments is None and counts[0] == counts[1]
        counts = counts[:1] if is_closed else counts
        found = self._determinant(solver, counts)
        if has_exact_exchange(self._method):
            found = self._with_exchange(found, counts)
        bands = list(map(self._cell.bands, found.orbitals, found.is_filled))
        last = None if moments is None else self._cell.moments(self._density(found))
        return Solution(crystal, bands[0], bands[-1], found.energy, last)

    def _without_exchange(self, moments: Floats | None) -> Any:
        """PySCF's solver, which may have filled some bands in part."""
        electrons = self._crystal.electrons
        method = LDA if has_exact_exchange(self._method) else self._method
        levels, orbitals = self._cell.independent_electrons()
        if np.count_nonzero(levels < INVALID_ORBITAL_ENERGY) < self._crystal.system.up:
            raise SettingError("the basis is too small for the electrons.", "basis")
        rules: dict[str, Occupy] = {
            f"{method}, smeared by {width} hartree": partial(
                smeared, electrons=electrons, spin=self._crystal.spin, width=width
            )
            for width in _WIDTHS
        }
        if moments is None:
            sharp = partial(shared_evenly, electrons=electrons)
            start = self._cell.solver(LDA, 1).make_rdm1(orbitals, sharp(levels))
            return self._converge(method, start, {method: sharp} | rules)
        start = self._cell.polarised_atoms(moments)
        solver = self._converge(method, start, rules)
        is_lost = lost_moment_warnings(moments, self._cell.moments(solver.make_rdm1()))
        if is_lost and method != self._method:
            # Exact exchange holds moments that the LDA cannot, but does not bring them back.
            self._say("  it has lost moments, so its first cycle is the start")
            return self._iterate(method, start, next(iter(rules.values())), cycles=1)
        return solver

    def _with_found_spin(self, solver: Any) -> Crystal:
        """The nearest to the solver's. If that is negative, the solver's spins are exchanged."""
        if self._crystal.spin is not None:
            return self._crystal
        up, down = np.sum(solver.mo_occ, axis=(1, 2))
        crystal = self._crystal.with_spin_near(abs(up - down))
        if up < down and (crystal.spin or 0) > 1:
            for name in ("mo_energy", "mo_coeff", "mo_occ"):
                setattr(solver, name, getattr(solver, name)[::-1])
        return crystal

    def _determinant(self, solver: Any, counts: list[int]) -> _Determinant:
        """With so many electrons of each spin. Those that move add their levels to the energy."""
        shape = len(counts), *np.shape(solver.mo_coeff)[-3:]
        levels = np.broadcast_to(solver.mo_energy, shape[:3])
        is_filled = np.array(list(map(self._whole, levels, counts)))
        orbitals = map(
            self._cell.parted, levels, np.broadcast_to(solver.mo_coeff, shape), is_filled
        )
        before = np.sum(solver.mo_occ * solver.mo_energy)
        change = 2 / len(counts) * np.sum(is_filled * levels) - before
        energy = float(solver.e_tot * self._crystal.cells + change)
        return _Determinant(np.array(list(orbitals)), is_filled, energy)

    def _with_exchange(self, start: _Determinant, counts: list[int]) -> _Determinant:
        fillings = [start.is_filled]

        def occupy(levels: Floats) -> Floats:
            if len(fillings) <= _FREE_CYCLES:
                fillings.append(np.array(list(map(self._whole, levels, counts))))
            return np.where(fillings[-1], 2 / len(counts), 0.0)

        method = self._method
        solver = self._converge(method, self._density(start), {method: occupy}, 2 * _CYCLES)
        energy = solver.e_tot * self._crystal.cells
        energy += _long_range_exchange(method) * self._cell.missing_exchange()
        orbitals = np.reshape(solver.mo_coeff, start.orbitals.shape)
        return _Determinant(orbitals, fillings[-1], float(energy))

    def _density(self, found: _Determinant) -> Any:
        if len(found.orbitals) == 2:
            return self._cell.solver(LDA, 2).make_rdm1(found.orbitals, 1.0 * found.is_filled)
        return self._cell.solver(LDA, 1).make_rdm1(found.orbitals[0], 2.0 * found.is_filled[0])

    def _converge(
        self, method: str, start: Any, rules: dict[str, Occupy], cycles: int = _CYCLES
    ) -> Any:
        """By the first of the `rules` that can, which the log calls by their names."""
        for name, occupy in rules.items():
            self._say(f"  {name}")
            solver = self._iterate(method, start, occupy, cycles)
            if solver.converged:
                return solver
        raise SettingError(
            f"at the twist {list(self._crystal.twist)} the SCF in Gaussians did not converge. Try "
            "other `moments`, or plane waves: an LDA or a GGA with no `basis`.",
            "method",
        )

    def _iterate(self, method: str, start: Any, occupy: Occupy, cycles: int) -> Any:
        def occupations(levels: Floats, *_: Any) -> Floats:
            return occupy(np.array(levels, ndmin=3)).reshape(levels.shape)

        solver = self._cell.solver(method, 2 if start.ndim == 4 else 1)
        solver.get_occ = occupations
        solver.set(max_cycle=cycles, callback=self._report).kernel(start)
        return solver

    def _report(self, state: dict[str, Any]) -> None:
        energy = state["e_tot"]
        change = energy - state["last_hf_e"]
        self._say(f"    cycle {state['cycle'] + 1:<3} energy {energy:.6f}  change {change:.1e}")


def _long_range_exchange(method: str) -> float:
    """The share of it that is exact."""
    if method in HARTREE_FOCK:
        return 1.0
    omega, far, near = numint.NumInt().rsh_and_hybrid_coeff(method)
    return float(far if omega else near)
