"""The lowest states of a space, found among its CSFs so that they have the right spin."""

from dataclasses import dataclass

import numpy as np
from pyscf import lib

from pyqmc_mpi.ci.selected.hamiltonian import Hamiltonian
from pyqmc_mpi.ci.selected.integrals import Integrals
from pyqmc_mpi.ci.selected.space import Space
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import Floats

_MOST_DENSE = 300  # CSFs
_TOLERANCE = 1e-10  # hartree
_LEAST_DENOMINATOR = 1e-3
# A few more roots are followed than wanted, lest one of a higher symmetry be passed over.
_SPARE_ROOTS = 2


@dataclass(frozen=True, eq=False)
class States:
    """`energies` (states,), ascending, and the CSF `weights` (CSFs, states)."""

    space: Space
    energies: Floats
    weights: Floats
    density_matrix: Floats  # as `_mean_density` gives it

    @property
    def coefficients(self) -> Floats:
        """(determinants, states)."""
        return np.asarray(self.space.couplings @ self.weights)


def lowest_states(integrals: Integrals, space: Space, roots: int, before: States | None) -> States:
    """Up to `roots` of them. The space of the states `before` must be the start of this one."""
    hamiltonian = Hamiltonian(integrals, space.determinants)
    couplings = space.couplings
    if couplings.shape[1] <= max(_MOST_DENSE, 4 * roots):
        energies, weights = np.linalg.eigh(couplings.T @ (hamiltonian @ couplings.toarray()))
    else:
        energies, weights = _davidson(hamiltonian, space, roots, before)
    weights = weights[:, :roots]
    return States(space, energies[:roots], weights, _mean_density(hamiltonian, couplings @ weights))


def _mean_density(hamiltonian: Hamiltonian, coefficients: Floats) -> Floats:
    """Over the states, with weights that fall from 2 for the lowest to 1 for the highest.

    Equal weights would give the Rydberg orbitals of a series equal occupations. The natural
    orbitals would then be any mixtures of them, in any order.
    """
    states = np.ascontiguousarray(coefficients.T)
    densities = [hamiltonian.density_matrix(state) for state in states]
    return np.asarray(np.average(densities, axis=0, weights=np.linspace(2, 1, len(states))))


def _davidson(
    hamiltonian: Hamiltonian, space: Space, roots: int, before: States | None
) -> tuple[Floats, Floats]:
    couplings = space.couplings
    # The exchange terms within a configuration are left out, which a preconditioner may do.
    diagonal = couplings.power(2).T @ hamiltonian.diagonal
    followed = roots + _SPARE_ROOTS if roots > 1 else 1

    def apply(vectors: list[Floats]) -> list[Floats]:
        products = couplings.T @ (hamiltonian @ (couplings @ np.transpose(vectors)))
        return list(np.ascontiguousarray(products.T))

    def precondition(residual: Floats, energy: float, _vector: Floats) -> Floats:
        return np.asarray(residual / np.maximum(abs(diagonal - energy), _LEAST_DENOMINATOR))

    guesses = _guesses(diagonal, 2 * followed, before)
    converged, energies, vectors = lib.davidson1(
        apply, guesses, precondition, _TOLERANCE, 300, max_space=30, nroots=followed, verbose=0
    )
    if not all(converged[:roots]):
        raise SettingError(
            "the CI did not converge: change the `active_space`, or the `roots` or `cutoff` of a "
            "`selection`"
        )
    return np.asarray(energies), np.transpose(vectors)


def _guesses(diagonal: Floats, count: int, before: States | None) -> list[Floats]:
    """Orthonormal vectors that span the states before, and the `count` CSFs of lowest energy."""
    guesses = np.zeros((len(diagonal), count))
    guesses[np.argsort(diagonal, kind="stable")[:count], np.arange(count)] = 1
    if before is not None:
        added = len(diagonal) - len(before.weights)
        guesses = np.hstack([np.pad(before.weights, ((0, added), (0, 0))), guesses])
    return list(np.ascontiguousarray(np.linalg.qr(guesses)[0].T))
