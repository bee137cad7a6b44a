"""The orbitals among which a named state is sought, and the configurations that start it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from pyscf import mcscf

from pyqmc_mpi.ci.cas import correlating_virtuals
from pyqmc_mpi.ci.named.multiplets import Multiplets, multiplets_of
from pyqmc_mpi.ci.named.symmetry import Group
from pyqmc_mpi.ci.selected.integrals import Integrals, make_integrals
from pyqmc_mpi.ci.selected.space import Configurations
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.solver import Solver, occupied_first, orbital_order
from pyqmc_mpi.system import Flags, Floats

_FRONTIER = 6  # orbitals on each side of the Fermi level, among which doubles are seeds too
_OCCUPIED_FIRST = 1e5  # hartree per electron, beyond any orbital energy
# Stand-ins for occupation numbers, which only order the virtual orbitals.
_BEST_CORRELATING = 0.02
_DECAY = 0.8
_LOW_LYING = 1e-3


@dataclass(frozen=True, eq=False)
class Window:
    """Of all the `orbitals`, the first `core` are full, and the next `size` are active."""

    reference: Solver
    orbitals: Multiplets
    core: int
    size: int

    def __post_init__(self) -> None:
        ends = self.core, self.core + self.size
        if any(self.orbitals.whole_shells(end) != end for end in ends):
            near = slice(0, self.orbitals.shell_of[ends[1] - 1] + 2)
            names = [self.orbitals.kinds[kind].name for kind in self.orbitals.sequence[near]]
            raise SettingError(
                f"{self.core} inactive and {self.size} active orbitals would split a degenerate "
                f"shell. The shells are, in order: {' '.join(names)}.",
                "active_space",
            )

    @property
    def active(self) -> Multiplets:
        return self.orbitals.part(self.core, self.core + self.size)

    @property
    def electrons(self) -> int:
        return int(self.reference.mol.nelectron) - 2 * self.core

    @property
    def spin(self) -> int:
        return int(self.reference.mol.spin)

    @cached_property
    def integrals(self) -> Integrals:
        frozen = mcscf.CASCI(self.reference, self.size, self.electrons)
        one_body, constant = frozen.get_h1eff(self.orbitals.coefficients)
        two_body = frozen.get_h2eff(self.orbitals.coefficients)
        return make_integrals(constant, one_body, two_body, self.active.irreps)

    def with_active(self, active: Multiplets) -> "Window":
        before = self.orbitals.part(0, self.core)
        return replace(self, orbitals=before + active + self.orbitals.part(self.core + self.size))

    def natural(self, density: Floats) -> "Window":
        """With the natural orbitals of `density`, where each kind of shell keeps its places."""
        return self.with_active(self.active.turned(self.active.diagonalising(density)))

    def seeds(self) -> Configurations:
        """Single excitations of the reference and of its paired form, and doubles at the frontier.

        Other states of a triplet's spin are mostly single excitations of the closed shell.
        """
        index = np.arange(self.size)
        references = [
            (index < (self.electrons + spin) // 2).astype(np.int8)
            + (index < (self.electrons - spin) // 2)
            for spin in (self.spin, self.electrons % 2)
        ]
        everywhere = index >= 0
        frontier = abs(index - self.electrons // 2 + 0.5) < _FRONTIER
        doubles = _singles(_singles(references[1][None], frontier), frontier)
        return np.unique(np.vstack([_singles(np.array(references), everywhere), doubles]), axis=0)

    def all_configurations(self) -> Configurations:
        rows = np.zeros((1, 0), dtype=np.int8)
        for left in reversed(range(self.size)):
            rows = np.vstack([np.pad(rows, ((0, 0), (0, 1)), constant_values=n) for n in range(3)])
            missing = self.electrons - rows.sum(axis=1)
            rows = rows[(missing >= 0) & (missing <= 2 * left)]
        return rows


def _singles(configurations: Configurations, movable: Flags) -> Configurations:
    """The `configurations`, and all that move one electron between `movable` orbitals."""
    unit = np.eye(len(movable), dtype=np.int8)[movable]
    moves = np.array([particle - hole for hole, particle in product(unit, repeat=2)])
    moved = (configurations[:, None] + moves).reshape(-1, len(movable))
    return np.unique(moved[((moved >= 0) & (moved <= 2)).all(axis=1)], axis=0)


def canonical_orbitals(reference: Solver, group: Group) -> Multiplets:
    """The SCF's, made symmetric, by falling occupation and then by rising energy."""
    orbitals = occupied_first(reference)[0]
    order = orbital_order(reference)[0]
    values = _OCCUPIED_FIRST * np.asarray(reference.mo_occ) - np.asarray(reference.mo_energy)
    shells = multiplets_of(reference.mol, group, orbitals)
    return shells.ordered_by(_operator(reference, shells, orbitals, values[order]))


def useful_first(reference: Solver, canonical: Multiplets, core: int, low: int) -> Multiplets:
    """With the virtual orbitals in the order in which an excited state needs them.

    First come the few that correlate best, which are the valence ones. Then come the `low` lowest,
    among which are the Rydberg orbitals, and then the rest.
    """
    orbitals = occupied_first(reference)[0]
    occupied = reference.mol.nelec[0]
    rank = np.arange(orbitals.shape[1]) - occupied
    by_rank = _BEST_CORRELATING * _DECAY ** rank.clip(0) + _LOW_LYING / (10 + rank.clip(0))
    by_rank[:occupied] = (
        np.sort(reference.mo_occ)[::-1][:occupied] - rank[:occupied] / occupied / 10
    )
    correlating = correlating_virtuals(reference, orbitals, core)
    matrix = _operator(reference, canonical, correlating, by_rank)
    matrix += _operator(reference, canonical, orbitals, _LOW_LYING * (rank < low))
    return canonical.ordered_by(matrix)


def _operator(reference: Solver, shells: Multiplets, orbitals: Floats, values: Floats) -> Floats:
    """The matrix, among `shells`, of the operator with these eigenvectors and eigenvalues."""
    overlaps = shells.coefficients.T @ reference.get_ovlp() @ orbitals
    return np.asarray(overlaps * values @ overlaps.T)
