"""From the input of a reaction to the inputs of its species, on matching settings."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import Source, input_yaml
from pyqmc_mpi.input.begun import as_begun
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.dump import given_keys
from pyqmc_mpi.input.implied import optimises_everything, with_orbital_keys
from pyqmc_mpi.input.schema import DmcStage, Input, JastrowTerms, Stage, SystemInput
from pyqmc_mpi.input.schema.stages import to_stage
from pyqmc_mpi.input.stated_state import StatedState
from pyqmc_mpi.jobs.reaction.balance import Prebuilt, balance_expansions
from pyqmc_mpi.jobs.reaction.sharing import weight
from pyqmc_mpi.jobs.reaction.species import find_species, system_input
from pyqmc_mpi.jobs.reaction.spins import settle_spins
from pyqmc_mpi.jobs.reaction.states import add_states
from pyqmc_mpi.jobs.reaction.twists import twist_species
from pyqmc_mpi.runs.changes import FIX, check_unchanged, comparable
from pyqmc_mpi.runs.plan import DEFAULT_TARGET, automatic_stages
from pyqmc_mpi.runs.preparation import choose_seed, seed_of_part
from pyqmc_mpi.runs.starting_function import has_free_parameters, named_terms
from pyqmc_mpi.runs.timesteps import default_timesteps, long_step_warnings
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.setup.ecp import check_cores_stated
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from pyqmc_mpi.storage.reaction_file import Reaction, Species
from pyqmc_mpi.system import System
from pyqmc_mpi.version import __version__

_UNBALANCED = (
    "a truncated CI recovers less of the correlation of a molecule than of its parts, so the "
    "difference is biased. `accuracy: high` balances the expansions"
)


def has_species(settings: Input) -> bool:
    """Whether it is a job of several runs whose energies are added up."""
    system = settings.system
    return kind_of(settings).is_difference or bool(system and not system.has_one_twist)


def new_reaction(source: Source, folder: Path, threads: int = 1) -> tuple[Reaction, Prebuilt]:
    settings = source.settings
    whole = make_system(_system(settings))
    jastrow = settings.wavefunction.jastrow
    optimise = optimises_everything(settings) or has_free_parameters(jastrow, whole)
    stages = settings.stages or automatic_stages(settings, optimise)
    # The localisation error depends on the Jastrow factor, and cancels best if all have one form.
    terms = named_terms(jastrow, whole).model_dump() if jastrow == "three_body" else None
    reaction = Reaction(
        version=__version__,
        compute=settings.compute,
        title=settings.title,
        seed=choose_seed(settings),
        text=source.text,
        given=comparable(settings, folder),
        species=[],
        jastrow=terms,
        stages=[given_keys(stage) for stage in stages],
    )
    if settings.compute == "interaction" and whole.has_nonlocal_ecp:
        # The energies then do not depend on the Jastrow factors, nor on the noise in them.
        reaction.localization = "determinant_tmoves"
    _choose_timesteps(reaction, whole)
    if settings.compute == "excitation":
        return reaction, add_states(reaction, settings)
    return reaction, _add_species(reaction, source, whole, threads)


def _add_species(reaction: Reaction, source: Source, whole: System, threads: int) -> Prebuilt:
    settings = source.settings
    if whole.boundary.is_periodic:
        reaction.species = twist_species(_system(settings), whole)
        return {}
    given = _system(settings)
    check_cores_stated(given)
    reaction.species = sorted(find_species(settings.compute, given, whole), key=weight)
    source_of = partial(species_source, source, reaction, target=None)
    prebuilt = settle_spins(reaction, given, whole, source_of, threads)
    if settings.accuracy == "high":
        return balance_expansions([(one, source_of(one)) for one in reaction.runs], prebuilt)
    if settings.wavefunction.orbitals.method == "sci" and settings.compute != "ionization":
        reaction.warnings.append(_UNBALANCED)
    return prebuilt


def resumed_reaction(source: Source, stored: Reaction, folder: Path) -> Reaction:
    """Other stages, or another target, begin a new round."""
    spin = next((one.spin for one in stored.species if one.is_given), None)
    settings = as_begun(source.settings, stored.given, spin)
    check_unchanged(settings, stored.given, stored.seed, folder)
    stages = [given_keys(stage) for stage in settings.stages or ()]
    if not stages:
        ((kind, keys),) = stored.stages[-1].items()
        if kind != "dmc" or not keys.get("target_error"):
            raise InputError(f"the job in {folder} has its own `stages`. {FIX}", ("stages",))
        target = settings.target_error or DEFAULT_TARGET
        stages = [*stored.stages[:-1], {kind: keys | {"target_error": target}}]
    reaction = replace(
        stored, version=__version__, title=settings.title, text=source.text, stages=stages
    )
    if stages != stored.stages:
        reaction.turn = 0
        reaction.sweeps = 0
        whole = make_system(_system(settings))
        _choose_timesteps(reaction, whole)
        _warn_of_long_steps(reaction, whole)
    return reaction


def _system(settings: Input) -> SystemInput:
    assert settings.system is not None
    return settings.system


def _stages(reaction: Reaction) -> list[Stage]:
    """With the time steps and the localisation that the reaction has chosen."""
    stages = []
    for index, entry in enumerate(reaction.stages):
        stage = to_stage(entry)
        assert isinstance(stage, Stage)
        if isinstance(stage, DmcStage) and stage.timestep is None:
            stage = stage.model_copy(update={"timestep": reaction.timesteps.get(str(index))})
        is_open = isinstance(stage, DmcStage) and "localization" not in stage.model_fields_set
        if is_open and reaction.localization:
            stage = stage.model_copy(update={"localization": reaction.localization})
        stages.append(stage)
    return stages


def _choose_timesteps(reaction: Reaction, whole: System) -> None:
    """Those of the whole system, which has the tightest shells and the most electrons."""
    for index, stage in enumerate(_stages(reaction)):
        if isinstance(stage, DmcStage) and stage.timestep is None:
            reaction.timesteps[str(index)] = default_timesteps(stage, whole, _cancels(reaction))


def _cancels(reaction: Reaction) -> bool:
    """Whether both sides have the same molecules, and so nearly the same time-step error."""
    return reaction.compute == "interaction"


def _warn_of_long_steps(reaction: Reaction, whole: System) -> None:
    stages = _stages(reaction)
    if str(len(stages) - 1) in reaction.timesteps:
        found = long_step_warnings(stages[-1], whole, _cancels(reaction))
        reaction.warnings = list(dict.fromkeys([*reaction.warnings, *found]))


def adopt_added_timesteps(reaction: Reaction, species: Species, folder: Path) -> None:
    """An unattended species adds a time step if its own fit is poor. The others need it too."""
    last = len(reaction.stages) - 1
    steps = reaction.timesteps.get(str(last))
    if isinstance(steps, list) and (tree := peek_checkpoint(species.folder(folder))):
        for stage in tree["resolved"]["stages"][last:][:1]:
            own = stage.get("dmc", {}).get("timestep")
            if isinstance(own, list) and own[: len(steps)] == steps:
                reaction.timesteps[str(last)] = own


def _shared_input(settings: Input, reaction: Reaction) -> Input:
    """The input of the whole job, with the choices that all species share."""
    settings = as_begun(settings, reaction.given)
    wavefunction = settings.wavefunction
    if reaction.jastrow:
        terms = JastrowTerms.model_validate(reaction.jastrow)
        wavefunction = wavefunction.model_copy(update={"jastrow": terms})
    choices = {"seed": reaction.seed, "wavefunction": wavefunction, "stages": _stages(reaction)}
    return settings.model_copy(update=choices | {"target_error": None})


def resolved_yaml(settings: Input, reaction: Reaction) -> str:
    """An input that repeats the job. What each species chooses for itself is left open."""
    shared = _shared_input(settings, reaction)
    return input_yaml(shared, stages=[given_keys(stage) for stage in shared.stages or ()])


def species_source(
    source: Source, reaction: Reaction, species: Species, target: float | None
) -> Source:
    """The input of an ordinary run. Errors in it point to the lines of the reaction's input."""
    shared = _shared_input(source.settings, reaction)
    stages = list(shared.stages or ())
    if target:
        stages[-1] = stages[-1].model_copy(update={"target_error": target})
    own = {
        "compute": "energy",
        "states": None,
        "title": species.name,
        "seed": seed_of_part(reaction.seed, species.name),
        "system": system_input(_system(shared), species),
        "stages": stages,
    }
    settings = shared.model_copy(update=own)
    if species.threshold is not None:
        settings = with_orbital_keys(settings, threshold=species.threshold)
    if species.is_given or species.twist:
        return replace(source, settings=settings, text=input_yaml(settings), stated=StatedState())
    settings = with_orbital_keys(settings, occupations=None)
    if not reaction.states:  # they may name atoms, or places, that a fragment does not have
        settings = settings.model_copy(update={"observables": None})
    return Source(settings, input_yaml(settings), (), source.locations)
