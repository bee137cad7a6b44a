"""The keys of the three kinds of stage."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from pyqmc_mpi.formats.limits import MAX_STEPS, MAX_WALKERS
from pyqmc_mpi.formats.values import BadValueError, show, suggest
from pyqmc_mpi.input.schema.section import Section, by_shape
from pyqmc_mpi.input.schema.values import REAL, WHOLE, WORD, to_word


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
_Timestep = Annotated[float, Field(ge=1e-6, le=1e5), REAL]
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

_WALKERS = (
    "The number of walkers, summed over all ranks. The default "
    "[grows for a long run](cluster.md#how-many-ranks)."
)
_TARGET = (
    "Run until the energy of this stage has this statistical error, in hartree. With `compute`, "
    "the last stage's is the error of that quantity."
)
_MOVES = "Whether the electrons are moved one at a time or all at once."


class OptimizeStage(Section):
    """This stage optimises the trial wave function. Later stages use the optimised function."""

    place = "in an `optimize` stage"

    parameters: _Parameters = Field(default=["jastrow"])
    """The kinds of parameter to vary. `csf` needs two or more configuration state functions, and
    `exponents` needs Slater-type orbitals."""
    method: Annotated[Literal["linear", "reconfiguration"], WORD] = "linear"
    """The linear method, or stochastic reconfiguration."""
    variance_share: Annotated[float, Field(ge=0, le=1), REAL] = 0.0
    """The weight q in the cost function (1 - q) energy + q variance. Only the linear method uses
    it."""
    walkers: _Walkers = Field(default=512, description=_WALKERS)
    samples: Annotated[int, Field(ge=1, le=10**12), WHOLE] | None = None
    """The number of configurations sampled in each of the last iterations. Earlier iterations use
    fewer. Default: chosen from the number of parameters, and from any later `target_error`."""
    iterations: Annotated[int, Field(ge=1, le=100_000), WHOLE] | None = None
    """The exact number of iterations to run. Default: until the cost function stops falling, up to
    40 (120 with over 1000 parameters, and 300 with `reconfiguration`)."""


class VmcStage(Section):
    """This stage runs variational Monte Carlo. A step is one sweep over all the electrons."""

    place = "in a `vmc` stage"

    walkers: _Walkers = Field(default=512, description=_WALKERS)
    steps: _Steps | None = None
    """The number of steps to measure after the warm-up. With `target_error`, it is an upper limit.
    Default: 2000, or fewer if the default `walkers` has grown, or no limit with `target_error`."""
    target_error: TargetError | None = Field(default=None, description=_TARGET)
    warmup: _Warmup | None = None
    """The number of equilibration steps before measuring starts. Default: until the energy stops
    drifting."""
    proposal: Annotated[Literal["spherical", "drift", "cube"], WORD] = "spherical"
    """The kind of trial move. With `moves: all_electrons`, the default is `drift`, and `spherical`
    is not allowed. In a cell, `spherical` is a drift move with a fixed step."""
    moves: _Moves = Field(default="one_electron", description=_MOVES)
    step_size: Annotated[float, Field(ge=1e-6, le=100), REAL] | None = None
    """For `drift`, the time step in 1/hartree. For `cube`, the side of the cube in bohr. Default:
    tuned during the warm-up."""

    @model_validator(mode="after")
    def _default_proposal(self) -> Self:
        if self.moves == "all_electrons" and "proposal" not in self.model_fields_set:
            # Past the frozen model's guard, and without marking the key as given.
            self.__dict__["proposal"] = "drift"
        return self


class DmcStage(Section):
    """This stage runs diffusion Monte Carlo.

    Either `timestep` or `walkers`, but not both, may be a list. The stage then runs one series of
    steps for each value, and [extrapolates](methods.md#extrapolation) the energy.
    """

    place = "in a `dmc` stage"

    walkers: _Populations = 1024
    """The target number of walkers, summed over all ranks. With a list, the energy is extrapolated
    in 1/walkers to an infinite population. With a `target_error`, the default [follows from
    that](cluster.md#how-many-ranks)."""
    timestep: _Timesteps | None = None
    """The time step, in 1/hartree. With a list, the energy is extrapolated to zero time step.
    Default: [three values](methods.md#extrapolation) that follow from the nuclear charges and the
    target error, or one value if `walkers` is a list. It may be at most 10, times the [time
    scale](periodic.md#moves-and-time-steps) in the gas."""
    steps: _Steps | None = None
    """The number of steps to measure in each series after the warm-up. With `target_error`, it is
    an upper limit. Default: the larger of 2000 and 100 / (smallest time step), or no limit with
    `target_error`."""
    target_error: TargetError | None = Field(default=None, description=_TARGET)
    warmup: _Warmup | None = None
    """The number of equilibration steps before measuring starts. Default: until the energy stops
    drifting."""
    green_function: Annotated[Literal["improved", "plain"], WORD] = "improved"
    """`improved` is the Green function of Umrigar, Nightingale and Runge. `plain` is the simple
    short-time approximation."""
    moves: _Moves = Field(default="one_electron", description=_MOVES)
    node_crossing: Annotated[Literal["reject", "allow"], WORD] = "reject"
    """Whether a move across a node of the trial function is rejected or allowed."""
    weight_factor: Annotated[Literal["erf", "cutoff", "unr", "plain"], WORD] | None = None
    """How the reweighting factor limits extreme values of the local energy. Default: `plain` with
    the plain Green function; otherwise `cutoff`, or `erf` if only the electron-electron cusp is
    missing."""
    branching: Annotated[Literal["split_join", "integer", "reconfiguration", "none"], WORD] = (
        "split_join"
    )
    """The branching scheme. `none` gives pure DMC, in which walkers carry weights but never
    branch."""
    branch_interval: _Steps | None = None
    """The number of steps between branchings. Default: chosen from the time step and the number of
    electrons."""
    window: Annotated[float, Field(gt=0, le=1000), REAL] = 20.0
    """With `branching: none`, a walker's weight is the product of its reweighting factors over this
    much past time, in 1/hartree."""
    localization: Annotated[
        Literal["tmoves", "determinant_tmoves", "locality", "determinant_locality"], WORD
    ] = "tmoves"
    """The treatment of [non-local pseudopotentials](methods.md#pseudopotentials): T-moves or the
    locality approximation. The `determinant_` forms give an energy that does not depend on the
    Jastrow factor."""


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
