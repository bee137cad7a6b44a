"""The keys at the top level."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from pyqmc_mpi.input.schema.duration import parse_duration
from pyqmc_mpi.input.schema.limits import MAX_SEED, MAX_STAGES
from pyqmc_mpi.input.schema.observables import ObservablesInput
from pyqmc_mpi.input.schema.section import Section
from pyqmc_mpi.input.schema.stages import Stage, TargetError, to_stage
from pyqmc_mpi.input.schema.system import SystemInput
from pyqmc_mpi.input.schema.values import WHOLE, BadValueError, FilePath, show
from pyqmc_mpi.input.schema.wavefunction import WavefunctionInput


def _title(value: object) -> str:
    if not isinstance(value, str | int | float | None):
        raise BadValueError(f"expected text, found {show(value)}. Put it in quotes.")
    # One line with no control characters, since it goes into logs and HDF5 attributes.
    text = "" if value is None else str(value)
    return " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text).split())


_TIME = BeforeValidator(parse_duration)
_Stages = Annotated[
    list[Annotated[Stage, BeforeValidator(to_stage)]], Field(min_length=1, max_length=MAX_STAGES)
]


class Input(Section):
    """One run."""

    place = "at the top level"

    title: Annotated[str, BeforeValidator(_title)] = Field(
        default="", description="Free text that names the run."
    )
    seed: Annotated[int, Field(ge=0, le=MAX_SEED), WHOLE] | None = Field(
        default=None,
        description="The seed of all random numbers. Default: drawn from the OS, and recorded.",
    )
    target_error: TargetError | None = Field(
        default=None, description="With no `stages`: the error wanted, in hartree. Default: 1e-3."
    )
    system: SystemInput | None = Field(default=None, description="The molecule.")
    wavefunction: WavefunctionInput = Field(
        default=WavefunctionInput(), description="The trial wave function."
    )
    start_from: FilePath | None = Field(
        default=None,
        description="Another run's folder: take its wave function and walkers. "
        "It excludes the keys under `wavefunction`.",
    )
    quadrature_points: Annotated[Literal[6, 12, 26, 32, 50], WHOLE] | None = Field(
        default=None, description="Points on the sphere for pseudopotentials. Default: chosen."
    )
    observables: ObservablesInput | None = Field(
        default=None, description="What to measure besides the energy."
    )
    stages: _Stages | None = Field(
        default=None,
        description="The steps of the run, in order. Default: optimise, then VMC, then DMC "
        "extrapolated to zero time step.",
    )
    checkpoint_interval: Annotated[float, _TIME] = Field(
        default=600.0, description="Time between checkpoints: seconds, or as in `00:10:00`."
    )
    walltime: Annotated[float, Field(gt=0), _TIME] | None = Field(
        default=None,
        description="Stop with a checkpoint within this time: seconds, or as in `1-12:00:00`.",
    )
