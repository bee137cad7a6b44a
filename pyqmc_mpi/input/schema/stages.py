"""The keys of the three kinds of stage."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from pyqmc_mpi.input.schema.limits import MAX_STEPS, MAX_WALKERS
from pyqmc_mpi.input.schema.section import Section, by_shape
from pyqmc_mpi.input.schema.values import REAL, WHOLE, WORD, BadValueError, show, suggest, to_word


def _distinct(values: list[object]) -> list[object]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise BadValueError(f"{value} is listed twice. Keep one.", (index,))
    return values


def _series(values: list[object]) -> list[object]:
    if len(values) < 2:
        raise BadValueError(
            "a list extrapolates, which takes two or more values. Write one value with no brackets."
        )
    return _distinct(values)


TargetError = Annotated[float, Field(ge=1e-9, le=10), REAL]
_Walkers = Annotated[int, Field(ge=1, le=MAX_WALKERS), WHOLE]
_Steps = Annotated[int, Field(ge=1, le=MAX_STEPS), WHOLE]
_Warmup = Annotated[int, Field(ge=0, le=MAX_STEPS), WHOLE]
_Timestep = Annotated[float, Field(ge=1e-6, le=10), REAL]
_Moves = Annotated[Literal["one_electron", "all_electrons"], WORD]
_WalkerList = Annotated[list[_Walkers], Field(max_length=100), AfterValidator(_series)]
_TimestepList = Annotated[list[_Timestep], Field(max_length=100), AfterValidator(_series)]
_Populations = Annotated[_Walkers | list[_Walkers], by_shape(_Walkers, sequence=_WalkerList)]
_Timesteps = Annotated[_Timestep | list[_Timestep], by_shape(_Timestep, sequence=_TimestepList)]
_Parameters = Annotated[
    list[Annotated[Literal["jastrow", "csf", "orbitals", "exponents"], WORD]],
    Field(min_length=1),
    AfterValidator(_distinct),
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]

_WALKERS = "The population, summed over all ranks."
_TARGET = "Run until the energy has this error, in hartree."
_MOVES = "Move the electrons one by one, or all at once."


class OptimizeStage(Section):
    """Optimise the wave function. Later stages use the result."""

    place = "in an `optimize` stage"

    parameters: _Parameters = Field(
        default=["jastrow"],
        description="What to vary. `csf` needs several determinants; `exponents`, Slater orbitals.",
    )
    method: Annotated[Literal["linear", "reconfiguration"], WORD] = Field(
        default="linear", description="The linear method, or stochastic reconfiguration."
    )
    variance_share: Annotated[float, Field(ge=0, le=1), REAL] = Field(
        default=0.0, description="Share of the variance in the cost (linear method only)."
    )
    walkers: _Walkers = Field(default=512, description=_WALKERS)
    samples: Annotated[int, Field(ge=1, le=10**12), WHOLE] | None = Field(
        default=None, description="Configurations in the last iterations. Default: chosen."
    )
    iterations: Annotated[int, Field(ge=1, le=100_000), WHOLE] | None = Field(
        default=None, description="Run exactly this many. Default: until converged."
    )


class VmcStage(Section):
    """Variational Monte Carlo."""

    place = "in a `vmc` stage"

    walkers: _Walkers = Field(default=512, description=_WALKERS)
    steps: _Steps | None = Field(
        default=None,
        description="Measured sweeps; the upper limit, beside `target_error`. Default: 2000.",
    )
    target_error: TargetError | None = Field(default=None, description=_TARGET)
    warmup: _Warmup | None = Field(
        default=None, description="Sweeps before measuring. Default: detected."
    )
    proposal: Annotated[Literal["spherical", "drift", "cube"], WORD] = Field(
        default="spherical",
        description="The trial move. With `moves: all_electrons` the default is `drift`, "
        "and `spherical` is not possible.",
    )
    moves: _Moves = Field(default="one_electron", description=_MOVES)
    step_size: Annotated[float, Field(ge=1e-6, le=100), REAL] | None = Field(
        default=None,
        description="Time step of `drift` in 1/hartree, or side of `cube` in bohr. Default: tuned.",
    )

    @model_validator(mode="after")
    def _default_proposal(self) -> Self:
        if self.moves == "all_electrons" and "proposal" not in self.model_fields_set:
            # Past the frozen model's guard, and without marking the key as given.
            self.__dict__["proposal"] = "drift"
        return self


class DmcStage(Section):
    """Diffusion Monte Carlo. A list of time steps or of populations, not both, extrapolates."""

    place = "in a `dmc` stage"

    walkers: _Populations = Field(
        default=1024, description=f"{_WALKERS} A list extrapolates in 1/walkers."
    )
    timestep: _Timesteps | None = Field(
        default=None,
        description="In 1/hartree. A list extrapolates to zero. Default: a chosen list.",
    )
    steps: _Steps | None = Field(
        default=None,
        description="Measured steps of each series; the upper limit, beside `target_error`. "
        "Default: 100/timestep, and at least 2000.",
    )
    target_error: TargetError | None = Field(default=None, description=_TARGET)
    warmup: _Warmup | None = Field(
        default=None, description="Steps before measuring. Default: detected."
    )
    green_function: Annotated[Literal["improved", "plain"], WORD] = Field(
        default="improved",
        description="That of Umrigar, Nightingale and Runge, or the plain short-time form.",
    )
    moves: _Moves = Field(default="one_electron", description=_MOVES)
    node_crossing: Annotated[Literal["reject", "allow"], WORD] = Field(
        default="reject", description="What becomes of a move across a node."
    )
    weight_factor: Annotated[Literal["erf", "cutoff", "unr", "plain"], WORD] | None = Field(
        default=None,
        description="How the local energy is limited in the weight. "
        "Default: chosen with the Green function and the cusps.",
    )
    branching: Annotated[Literal["split_join", "integer", "reconfiguration", "none"], WORD] = Field(
        default="split_join", description="How weights become copies; `none` is pure DMC."
    )
    branch_interval: _Steps | None = Field(
        default=None, description="Steps between branchings. Default: chosen."
    )
    window: Annotated[float, Field(gt=0, le=1000), REAL] = Field(
        default=20.0,
        description="Time over which weights are kept with `branching: none`, in 1/hartree.",
    )
    localization: Annotated[Literal["tmoves", "locality", "determinant_locality"], WORD] = Field(
        default="tmoves", description="The treatment of non-local pseudopotentials."
    )


Stage = OptimizeStage | VmcStage | DmcStage
STAGE_NAMES: dict[type[Section], str] = {
    OptimizeStage: "optimize",
    VmcStage: "vmc",
    DmcStage: "dmc",
}
_KINDS = {name: kind for kind, name in STAGE_NAMES.items()}


def to_stage(value: object) -> object:
    """A stage from its name, or from a mapping of its name to its keys."""
    if isinstance(value, Stage):
        return value
    entry = {value: None} if isinstance(value, str) else value
    if not isinstance(entry, Mapping) or not entry:
        raise BadValueError(
            f"expected a stage, as in `- vmc: {{steps: 500}}`, found {show(value)}."
        )
    name, *others = entry
    kind = _KINDS.get(str(to_word(name)))
    if kind is None:
        raise BadValueError(f"{show(name)} is not a stage. {suggest(name, _KINDS)}")
    if others:
        fix = "Start each stage with `-`." if others[0] in _KINDS else f"Indent it under `{name}`."
        raise BadValueError(f"this key stands beside `{name}`. {fix}", (str(others[0]),))
    # Validating the one-key mapping puts the stage's name into the location of any error.
    adapter: TypeAdapter[dict[str, Section]] = TypeAdapter(dict[str, kind])  # type: ignore[valid-type]
    return adapter.validate_python({STAGE_NAMES[kind]: entry[name]})[STAGE_NAMES[kind]]
