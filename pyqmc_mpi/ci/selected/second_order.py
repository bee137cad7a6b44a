"""The Epstein-Nesbet estimate of the energy that the determinants outside a space would add.

E2 = sum_a e_a, with e_a = (sum_i H_ai c_i)^2 / (E - H_aa). The terms are too many to store, so it
is semistochastic, as in Li et al. (2018). The strong connections are summed exactly. What the weak
ones add is summed for a share f of the D_a, chosen by their random keys, and divided by f.
"""

import numpy as np

from pyqmc_mpi.ci.selected.bits import excited
from pyqmc_mpi.ci.selected.heat_bath import (
    EVERY_KEY,
    Connections,
    ConnectionSearch,
    DoubleExcitations,
    joined,
)
from pyqmc_mpi.ci.selected.integrals import Integrals, diagonal
from pyqmc_mpi.ci.selected.states import States
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats

_CUTOFF = 1e-8  # hartree, on |H_ai c_i|
_MOST_CONNECTIONS = 4_000_000


class _Terms:
    """The e_a (states, D_a) of the D_a that `found` leads to, in hartree."""

    def __init__(self, integrals: Integrals, states: States, found: Connections) -> None:
        _, first, self._target = np.unique(found.keys, return_index=True, return_inverse=True)
        external = excited(
            states.space.determinants[found.sources[first]], found.excitations[first]
        )
        self._denominators = states.energies[:, None] - diagonal(integrals, external)
        self._coefficients = states.coefficients
        self._found = found

    def above(self, cutoff: float) -> Floats:
        """From the connections with |H_ai c_i| > cutoff in any state."""
        found = self._found
        is_strong = found.strengths(abs(self._coefficients).max(axis=1)) > cutoff
        elements = found.elements * is_strong
        sums = [
            np.bincount(self._target, elements * c[found.sources]) for c in self._coefficients.T
        ]
        return np.asarray(np.square(sums) / self._denominators)


def second_order(
    integrals: Integrals, doubles: DoubleExcitations, states: States
) -> list[Estimate]:
    """E2 of each state. A sampled sum of t_a / f has variance (1 - f) sum (t_a / f)^2."""
    sizes = abs(states.coefficients).max(axis=1)
    search = ConnectionSearch(integrals, doubles, states.space.determinants, by_configuration=False)
    sample = _sample(search, sizes)
    share = (int(search.largest_key) + 1) / (int(EVERY_KEY) + 1)
    # Above it, the connections are about as many as the sample's. Infinite if that has all.
    cutoff = float(np.quantile(sample.strengths(sizes), 1 - share)) if share < 1 else np.inf
    terms = _Terms(integrals, states, sample)
    weak = (terms.above(0.0) - terms.above(cutoff)) / share
    search.largest_key = EVERY_KEY
    strong = _Terms(integrals, states, joined(list(search.batches(sizes, cutoff)))).above(0.0)
    values = strong.sum(axis=1) + weak.sum(axis=1)
    errors = np.sqrt(1 - share) * np.linalg.norm(weak, axis=1)
    return list(map(Estimate, values.tolist(), errors.tolist()))


def _sample(search: ConnectionSearch, sizes: Floats) -> Connections:
    """Each time the connections grow too many, the half with the larger keys is given up."""
    parts: list[Connections] = []
    for batch in search.batches(sizes, _CUTOFF):
        parts.append(batch)
        while sum(len(part.keys) for part in parts) > _MOST_CONNECTIONS:
            search.largest_key //= np.uint64(2)
            parts = [part.take(part.keys <= search.largest_key) for part in parts]
    return joined(parts)
