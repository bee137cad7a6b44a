"""What `accuracy`, `compute`, a named state, an anion and moments imply for the other keys."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.compute import has_named_states, kind_of
from pyqmc_mpi.input.moments import with_spin_of_moments
from pyqmc_mpi.input.schema import (
    CAS_METHODS,
    Input,
    ObservablesInput,
    OptimizeStage,
    OrbitalsInput,
    Selection,
    Stage,
    SystemInput,
    WavefunctionInput,
)

_FEWEST_CSFS_THRESHOLD = 0.1
_SMALL_SELECTION = Selection(determinants=20_000)


def optimises_everything(settings: Input) -> bool:
    """Whether an optimisation that names no `parameters` varies all of them."""
    return (
        settings.accuracy == "high"
        or kind_of(settings).rests_on_forces
        or has_named_states(settings)
    )


def may_have_csfs(wavefunction: WavefunctionInput) -> bool:
    orbitals = wavefunction.orbitals
    return bool(orbitals.active_space or orbitals.method == "sci" or orbitals.file)


def all_parameters(settings: Input) -> list[str]:
    """The kinds that the wave function may have, apart from Slater exponents."""
    wavefunction = settings.wavefunction
    jastrow = [] if wavefunction.jastrow == "none" else ["jastrow"]
    csf = ["csf"] if settings.has_stored_orbitals or may_have_csfs(wavefunction) else []
    return [*jastrow, *csf, "orbitals"]


def with_implied_keys(settings: Input) -> Input:
    """For a molecule."""
    if settings.accuracy == "high":
        settings = _with_selected_ci(settings)
    if has_named_states(settings):
        settings = _for_named_states(settings)
    if has_named_states(settings) or kind_of(settings).needs_diffuse or _has_anion(settings):
        settings = _with_diffuse(settings)
    if settings.system and settings.system.moments:
        settings = _for_moments(settings, settings.system)
    if kind_of(settings).rests_on_forces:
        settings = _with_forces(settings)
    if settings.stages is None or not optimises_everything(settings):
        return settings
    stages = [_with_parameters(stage, all_parameters(settings)) for stage in settings.stages]
    return settings.model_copy(update={"stages": stages})


def _with_selected_ci(settings: Input) -> Input:
    orbitals = settings.wavefunction.orbitals
    if settings.has_stored_orbitals or orbitals.slater or orbitals.method not in (None, "sci"):
        raise InputError(
            "`high` makes its own selected CI. Remove it, or the other source of the orbitals. To "
            "optimise all of those, add `optimize: {parameters: [jastrow, csf, orbitals]}`.",
            ("accuracy",),
        )
    return with_orbital_keys(settings, method="sci")


def _for_named_states(settings: Input) -> Input:
    """With no `method`, a small selected CI finds the few CSFs that a state cannot do without."""
    orbitals = settings.wavefunction.orbitals
    if settings.has_stored_orbitals or orbitals.slater:
        raise InputError(
            "a state can be named only where the program makes the orbitals. Orbitals from a file, "
            "a stored wave function and Slater orbitals keep the state that they have.",
            ("compute",) if kind_of(settings).names_states else ("system",),
        )
    if orbitals.method not in (None, "sci", *CAS_METHODS):
        message = "a named state needs `casci`, `casscf` or `sci`. Use one, or remove this."
        raise InputError(message, ("wavefunction", "orbitals", "method"))
    implied: dict[str, object] = {}
    if orbitals.method is None:
        defaults = {"threshold": _FEWEST_CSFS_THRESHOLD, "selection": _SMALL_SELECTION}
        implied = {k: v for k, v in defaults.items() if k not in orbitals.model_fields_set}
        implied["method"] = "sci"
    return with_orbital_keys(settings, **implied)


def _for_moments(settings: Input, system: SystemInput) -> Input:
    """All the species of a job share the method."""
    settings = settings.model_copy(update={"system": with_spin_of_moments(system)})
    orbitals = settings.wavefunction.orbitals
    is_solved_here = not (settings.has_stored_orbitals or orbitals.slater)
    if system.has_moments and is_solved_here and orbitals.method in (None, "hf"):
        return with_orbital_keys(settings, method="uhf")
    return settings


def _has_anion(settings: Input) -> bool:
    """Among all the species of a job, which share their basis."""
    system = settings.system
    return system is not None and min(system.charge, *(system.fragment_charges or [0])) < 0


def _with_diffuse(settings: Input) -> Input:
    """Anions and Rydberg states need them. Without, fragments gain from each other's basis."""
    orbitals = settings.wavefunction.orbitals
    is_chosen = orbitals.basis or orbitals.diffuse is not None
    if is_chosen or settings.has_stored_orbitals or orbitals.slater:
        return settings
    # It stays out of the keys that the user has set, so that a run without them can resume.
    return _with_orbitals(settings, orbitals.resolved(diffuse=True))


def with_orbital_keys(settings: Input, **keys: object) -> Input:
    return _with_orbitals(settings, settings.wavefunction.orbitals.model_copy(update=keys))


def _with_orbitals(settings: Input, orbitals: OrbitalsInput) -> Input:
    wavefunction = settings.wavefunction.model_copy(update={"orbitals": orbitals})
    return settings.model_copy(update={"wavefunction": wavefunction})


def _with_forces(settings: Input) -> Input:
    observables = settings.observables or ObservablesInput()
    if "forces" in observables.model_fields_set and not observables.forces:
        message = f"`compute: {settings.compute}` needs the forces. Remove this."
        raise InputError(message, ("observables", "forces"))
    observables = observables.model_copy(update={"forces": True})
    return settings.model_copy(update={"observables": observables})


def _with_parameters(stage: Stage, kinds: list[str]) -> Stage:
    if not isinstance(stage, OptimizeStage) or "parameters" in stage.model_fields_set:
        return stage
    return stage.model_copy(update={"parameters": kinds})
