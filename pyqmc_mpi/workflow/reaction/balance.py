"""Cuts the selected CI of each species so that both sides of a reaction miss the same energy.

The fixed-node error of an expansion goes roughly as the correlation energy that it misses. One
threshold for all would leave a molecule further from exact than its atoms.
"""

from typing import TYPE_CHECKING

from pyqmc_mpi.input import Source
from pyqmc_mpi.orbitals import build_expansion
from pyqmc_mpi.storage.reaction_file import Species
from pyqmc_mpi.workflow.reaction.species import naming

if TYPE_CHECKING:
    from pyqmc_mpi.orbitals.selected_ci.truncation import Truncation


def balance_expansions(runs: list[tuple[Species, Source]]) -> None:
    """Set the `threshold` and `missing_energy` of each species, given its input.

    The system of the input keeps its threshold. The others share the energy that it misses, in
    proportion to their correlation energies.
    """
    ((whole, source),) = (run for run in runs if run[0].is_given)
    whole.threshold = source.settings.wavefunction.orbitals.threshold
    whole.missing_energy = _truncation(whole, source).missing_energy(whole.threshold)
    parts = [(one, _truncation(one, own)) for one, own in runs if one is not whole]
    total = sum(abs(one.coefficient) * cut.correlation_energy for one, cut in parts)
    share = whole.missing_energy / total if total else 1.0
    for one, cut in parts:
        one.threshold = cut.threshold_for(share * cut.correlation_energy)
        one.missing_energy = cut.missing_energy(one.threshold)


def _truncation(species: Species, source: Source) -> "Truncation":
    from pyqmc_mpi.orbitals.selected_ci.truncation import Truncation  # only rank 0 loads PySCF

    settings = source.settings
    with naming(species, source):
        solution = build_expansion(settings.system, settings.wavefunction.orbitals).selected
    assert solution is not None
    return Truncation(solution)
