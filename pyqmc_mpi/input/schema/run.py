"""The keys at the top level."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from pyqmc_mpi.formats.limits import MAX_SEED, MAX_STAGES
from pyqmc_mpi.formats.values import BadValueError, show
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema.observables import ObservablesInput
from pyqmc_mpi.input.schema.section import Section
from pyqmc_mpi.input.schema.stages import STAGE_NAMES, Stage, TargetError, to_stage
from pyqmc_mpi.input.schema.system import StateInput, SystemInput
from pyqmc_mpi.input.schema.values import WHOLE, WORD, FilePath, parse_duration, to_name, to_word
from pyqmc_mpi.input.schema.wavefunction import WavefunctionInput


def _title(value: object) -> str:
    if not isinstance(value, str | int | float | None):
        raise BadValueError(f"expected text, found {show(value)}. Put it in quotes.")
    # One line with no control characters, since it goes into logs and HDF5 attributes.
    text = "" if value is None else str(value)
    return " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text).split())


def _american(value: object) -> str:
    return str(to_word(to_name(value))).replace("isation", "ization")


_MOST_STATES = 50
_TIME = BeforeValidator(parse_duration)
_Stages = Annotated[
    list[Annotated[Stage, BeforeValidator(to_stage)]], Field(min_length=1, max_length=MAX_STAGES)
]


class Input(Section):
    """These keys describe the run as a whole."""

    place = "at the top level"

    title: Annotated[str, BeforeValidator(_title)] = ""
    """Free text that names the run."""
    seed: Annotated[int, Field(ge=0, le=MAX_SEED), WHOLE] | None = None
    """The seed of all random numbers. Default: drawn at random, and recorded."""
    compute: Annotated[str, BeforeValidator(_american)] = "energy"
    """The quantity to compute: the total energy, an [energy difference](differences.md),
    [excitation energies](excited.md), the [forces](forces.md), or the [equilibrium
    geometry](forces.md#equilibrium-geometries)."""
    accuracy: Annotated[Literal["standard", "high"], WORD] = "standard"
    """With `high`, the trial function is a selected CI whose Jastrow factor, weights and orbitals
    are [optimised together](differences.md#high-accuracy)."""
    target_error: TargetError | None = None
    """The statistical error wanted in that quantity, in hartree, hartree/bohr or bohr. Use it only
    in an input with no `stages`. Default: 1e-3, or 4e-3 for a geometry."""
    system: SystemInput | None = None
    """The atom, molecule, solid or gas."""
    states: Annotated[list[StateInput], Field(min_length=1, max_length=_MOST_STATES)] | None = None
    """With `compute: excitation`, the excited states, as in `[{spin: 2}, {irrep: B1}]`. Default:
    `[{root: 2}]`, the next state of the ground state's spin."""
    wavefunction: WavefunctionInput = WavefunctionInput()
    """The trial wave function."""
    start_from: FilePath | None = None
    """The output folder of another run, whose wave function and walkers this run starts from. It
    cannot be combined with the keys under `wavefunction`."""
    quadrature_points: Annotated[Literal[6, 12, 26, 32, 50], WHOLE] | None = None
    """The number of points in the angular quadrature of non-local pseudopotentials. Giving this key
    also turns off the Russian roulette, which otherwise skips quadratures at random, without bias,
    where the potential is weak. Default: [chosen for the
    pseudopotential](methods.md#pseudopotentials)."""
    observables: ObservablesInput | None = None
    """What to measure besides the energy."""
    stages: _Stages | None = None
    """The calculations to run, in order. Default: [optimisation, VMC, and DMC extrapolated to zero
    time step](methods.md#runs-with-no-stages)."""
    checkpoint_interval: Annotated[float, _TIME] = 600.0
    """The time between checkpoints, in seconds or in a form such as `00:10:00`."""
    walltime: Annotated[float, Field(gt=0), _TIME] | None = None
    """A time limit, in seconds or in a form such as `1-12:00:00`. The run writes a checkpoint and
    stops within it."""

    @property
    def has_stored_orbitals(self) -> bool:
        """Whether a file holds them, and with them a geometry, charge and spin."""
        return bool(self.start_from or self.wavefunction.file or self.wavefunction.orbitals.file)

    @property
    def wants_forces(self) -> bool:
        return bool(self.observables and self.observables.forces)

    @property
    def keyed_stages(self) -> list[tuple[Key, Stage]]:
        stages = enumerate(self.stages or ())
        return [(("stages", index, STAGE_NAMES[type(stage)]), stage) for index, stage in stages]

    def value_at(self, key: Key) -> Any:
        """None if the input lacks a section on the way."""
        value: object = self
        for name in key:
            value = getattr(value, str(name), None)
        return value
