"""Cuts the selected CI of each species so that both sides of a reaction miss the same energy.

The fixed-node error of an expansion goes roughly as the correlation energy that it misses. One
threshold for all would leave a molecule further from exact than its atoms.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from pyqmc_mpi.input import Source
from pyqmc_mpi.jobs.reaction.species import naming
from pyqmc_mpi.setup import TrialDeterminants, build_determinants
from pyqmc_mpi.storage.reaction_file import Species

if TYPE_CHECKING:
    from pyqmc_mpi.ci.selected.truncation import Truncation

Prebuilt = dict[str, TrialDeterminants]
"""The trial determinants that planning has made already, by the name of their species."""


def balance_expansions(runs: list[tuple[Species, Source]], solved: Prebuilt) -> Prebuilt:
    """Set the `threshold` and `missing_energy` of each species, given its input. Some are `solved`.

    The system of the input keeps its threshold. The others share the energy that it misses, in
    proportion to their correlation energies.
    """
    ((whole, source),) = (run for run in runs if run[0].is_given)
    threshold = source.settings.wavefunction.orbitals.threshold
    prebuilt = {whole.name: cut_at(threshold, whole, _solved(whole, source, solved))}
    parts = [(one, _solved(one, own, solved)) for one, own in runs if one is not whole]
    cuts = [truncation_of(built) for _, built in parts]
    pairs = list(zip(parts, cuts, strict=True))
    total = sum(abs(one.coefficient) * cut.correlation_energy for (one, _), cut in pairs)
    share = (whole.missing_energy or 0.0) / total if total else 1.0
    for (one, built), cut in pairs:
        prebuilt[one.name] = cut_at(cut.threshold_for(share * cut.correlation_energy), one, built)
    return prebuilt


def cut_at(threshold: float, species: Species, built: TrialDeterminants) -> TrialDeterminants:
    """Notes the cut in `species`. The result has let go of the CI's integrals."""
    assert built.untruncated is not None
    species.threshold = threshold
    species.missing_energy = truncation_of(built).missing_energy(threshold)
    if threshold != built.resolved.threshold:
        built = built.untruncated.cut(threshold)
    return replace(built, untruncated=None)


def truncation_of(built: TrialDeterminants) -> "Truncation":
    assert built.untruncated is not None
    return built.untruncated.truncation


def _solved(species: Species, source: Source, solved: Prebuilt) -> TrialDeterminants:
    if species.name in solved:
        return solved.pop(species.name)
    with naming(species, source):
        return build_determinants(source.settings.system, source.settings.wavefunction.orbitals)
