"""What `accuracy: high` implies for the other keys."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, OptimizeStage, Stage
from pyqmc_mpi.input.unused import from_file


def all_parameters(settings: Input) -> list[str]:
    jastrow = [] if settings.wavefunction.jastrow == "none" else ["jastrow"]
    return [*jastrow, "csf", "orbitals"]


def with_implied_keys(settings: Input) -> Input:
    """Selected CI, and all its parameters in any optimisation that does not name its own."""
    if settings.accuracy != "high":
        return settings
    orbitals = settings.wavefunction.orbitals
    if from_file(settings) or orbitals.slater or orbitals.method not in (None, "sci"):
        raise InputError(
            "`high` makes its own selected CI. Remove it, or the other source of the orbitals. To "
            "optimise all of those, add `optimize: {parameters: [jastrow, csf, orbitals]}`.",
            ("accuracy",),
        )
    orbitals = orbitals.model_copy(update={"method": "sci"})
    wavefunction = settings.wavefunction.model_copy(update={"orbitals": orbitals})
    settings = settings.model_copy(update={"wavefunction": wavefunction})
    if settings.stages is None:
        return settings
    stages = [_with_parameters(stage, all_parameters(settings)) for stage in settings.stages]
    return settings.model_copy(update={"stages": stages})


def _with_parameters(stage: Stage, kinds: list[str]) -> Stage:
    if not isinstance(stage, OptimizeStage) or "parameters" in stage.model_fields_set:
        return stage
    return stage.model_copy(update={"parameters": kinds})
