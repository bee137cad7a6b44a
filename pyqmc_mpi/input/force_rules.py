"""Rules for an input that asks for forces, or for a geometry."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, OptimizeStage


def check_last_stage(settings: Input) -> None:
    if settings.stages and isinstance(settings.stages[-1], OptimizeStage):
        message = f"`compute: {settings.compute}` needs a `vmc` or `dmc` stage at the end."
        raise InputError(message, ("stages",))


def check_search(settings: Input) -> None:
    if settings.system and (settings.system.root or 1) > 1:
        raise InputError(
            "a search follows only the lowest state of a spin and irrep. Name it by its `irrep`.",
            ("system", "root"),
        )
    if settings.wavefunction.orbitals.slater:
        message = "a search for a geometry needs Gaussian orbitals, for its Hessian."
        raise InputError(message, ("compute",))
    if settings.has_stored_orbitals and not optimises_orbitals(settings):
        raise InputError(
            "stored orbitals suit one geometry only, so each step must optimise them. Add a stage "
            "`optimize` that leaves out `parameters`, or lists `orbitals`.",
            ("stages",),
        )


def optimises_orbitals(settings: Input) -> bool:
    """For an input that rests on forces. Its automatic stages always do."""
    return settings.stages is None or any(
        isinstance(stage, OptimizeStage) and "orbitals" in stage.parameters
        for stage in settings.stages
    )
