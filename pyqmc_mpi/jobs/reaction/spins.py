"""Decides the spins of the molecules of a reaction that its input leaves open."""

from collections.abc import Callable
from dataclasses import replace

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import Source
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.jobs.reaction.balance import Prebuilt
from pyqmc_mpi.jobs.reaction.species import check_ion_spin, naming
from pyqmc_mpi.setup import TrialDeterminants, build_determinants
from pyqmc_mpi.storage.reaction_file import Reaction, Species
from pyqmc_mpi.system import System


def settle_spins(
    reaction: Reaction,
    given: SystemInput,
    whole: System,
    source_of: Callable[[Species], Source],
    threads: int,
) -> Prebuilt:
    """Only an SCF can tell a molecule's spin. Its run takes that over, so none is done twice."""
    prebuilt = {}
    first = reaction.as_given
    if given.spin is None and len(whole.nuclei) > 1:
        prebuilt[first.name] = _settled(first, source_of(first), threads)
    if reaction.compute == "ionization":
        check_ion_spin(given, whole, first.spin)
    if reaction.compute == "interaction" and given.fragment_spins is None:
        fragments = [one for one in reaction.species if not one.is_given]
        for one in fragments:
            if len(one.atoms) > 1 and one.exact_energy is None:
                prebuilt[one.name] = _settled(one, source_of(one), threads)
        spins = [one.spin for one in fragments for _ in range(round(abs(one.coefficient)))]
        _check_spins_couple(first.spin, spins)
    return prebuilt


def _settled(species: Species, source: Source, threads: int) -> TrialDeterminants:
    """Notes the spin in `species`."""
    settings = source.settings
    assert settings.system is not None
    system = settings.system.model_copy(update={"spin": None})
    with naming(species, source):
        try:
            built = build_determinants(system, settings.wavefunction.orbitals, threads)
        except InputError as error:
            if species.is_given or error.key != ("system", "spin"):
                raise
            message = f"{error}. List the spins of all fragments."
            raise InputError(message, ("system", "fragment_spins")) from None
    species.spin = built.system.up - built.system.down
    # Only a balanced CI is cut again, and so needs its integrals.
    return built if settings.accuracy == "high" else replace(built, untruncated=None)


def _check_spins_couple(total: int, spins: list[int]) -> None:
    """The default spins are the wrong ones if they cannot add up to that of the complex."""
    if not 2 * max(spins) - sum(spins) <= total <= sum(spins):
        raise InputError(
            f"fragments with the default spins {spins} cannot make a complex of spin {total}. Give "
            "the spin of each.",
            ("system", "fragment_spins"),
        )
