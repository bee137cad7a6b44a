"""Cuts the selected CI of each species so that both sides of a reaction miss the same energy.

The fixed-node error of an expansion goes roughly as the correlation energy that it misses. One
threshold for all would leave a molecule further from exact than its atoms.
"""

from dataclasses import replace

from pyqmc_mpi.jobs.species import Species
from pyqmc_mpi.setup.determinants import TrialDeterminants, UntruncatedCi

Solved = list[tuple[Species, TrialDeterminants]]


def balanced(parts: Solved, missing_energy: float) -> Solved:
    """The `parts` share the `missing_energy`, in proportion to their correlation energies."""
    energies = [_whole_ci(found).state.correlation_energy for _, found in parts]
    pairs = list(zip(parts, energies, strict=True))
    total = sum(abs(one.coefficient) * energy for (one, _), energy in pairs)
    share = missing_energy / total if total else 1.0
    return [(one, cut_to_miss(share * energy, one, found)) for (one, found), energy in pairs]


def cut_to_miss(energy: float, species: Species, found: TrialDeterminants) -> TrialDeterminants:
    return cut_at(_whole_ci(found).state.threshold_for(energy), species, found)


def cut_at(threshold: float, species: Species, found: TrialDeterminants) -> TrialDeterminants:
    """Notes the cut in `species`."""
    whole = _whole_ci(found)
    species.threshold = threshold
    species.missing_energy = whole.state.missing_energy(threshold)
    return without_integrals(
        found if threshold == found.resolved.threshold else whole.cut(threshold)
    )


def without_integrals(found: TrialDeterminants) -> TrialDeterminants:
    return replace(found, untruncated=None)


def _whole_ci(found: TrialDeterminants) -> UntruncatedCi:
    assert found.untruncated is not None
    return found.untruncated
