"""Rules for an input that asks for forces, or for a geometry."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, OptimizeStage
from pyqmc_mpi.input.unused import from_file, keyed_stages


def check_forces(settings: Input) -> None:
    for key, stage in keyed_stages(settings):
        if not isinstance(stage, OptimizeStage) and stage.moves == "all_electrons":
            raise InputError("forces need one-electron moves. Remove this.", (*key, "moves"))
    stages = settings.stages
    if settings.rests_on_forces and stages and isinstance(stages[-1], OptimizeStage):
        message = f"`compute: {settings.compute}` needs a `vmc` or `dmc` stage at the end."
        raise InputError(message, ("stages",))
    if settings.compute == "geometry":
        _check_geometry(settings)


def _check_geometry(settings: Input) -> None:
    if settings.system and (settings.system.root or 1) > 1:
        raise InputError(
            "a search follows only the lowest state of a spin and irrep. Name it by its `irrep`.",
            ("system", "root"),
        )
    if settings.wavefunction.orbitals.slater:
        message = "a search for a geometry needs Gaussian orbitals, for its Hessian."
        raise InputError(message, ("compute",))
    if from_file(settings) and not optimises_orbitals(settings):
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
