"""`--check`: the plan of a run, and its time and memory on a given number of ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from pyqmc_mpi.console import counted, roughly
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import Source
from pyqmc_mpi.input.schema import OptimizeStage
from pyqmc_mpi.jobs.geometry import planning
from pyqmc_mpi.jobs.geometry.effort import FINAL_SHARE
from pyqmc_mpi.jobs.geometry.search import open_search
from pyqmc_mpi.jobs.reaction.planning import has_species, new_reaction
from pyqmc_mpi.jobs.reaction.rounds import first_sources, open_reaction, species_heading
from pyqmc_mpi.jobs.reaction.species import naming
from pyqmc_mpi.jobs.reading import read_for_folder
from pyqmc_mpi.parallel.node import memory_limit, peak_memory
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.admission import check_before_orbitals, refuse_metal_at_gamma
from pyqmc_mpi.runs.folder import has_checkpoint
from pyqmc_mpi.runs.forecast.model import wall_times
from pyqmc_mpi.runs.forecast.rehearsal import Rehearsal, quiet_context, rehearse
from pyqmc_mpi.runs.log import Log, duration
from pyqmc_mpi.runs.memory import Layout, Need, check_memory, stage_needs
from pyqmc_mpi.runs.preparation import new_state
from pyqmc_mpi.runs.resumption import resumed_state
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.setup import TrialDeterminants
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.storage.checkpoint import peek_checkpoint

_BASE_BYTES = 250e6  # Python and its libraries
_START_SECONDS = 2.0  # to load them
_KERNELS_OF_AN_OPTIMISATION = 7  # two samplers, four candidates, and the derivatives
_STEPS_OF_A_SEARCH = 3
_USUAL_STIFFNESS = 0.2  # hartree/bohr^2: the error of a force over that of the geometry
_WORTH_PREPARING = 0.02  # of the wall time, for the set-up


@dataclass(frozen=True)
class _SetUp:
    """What it took to make the wave function, SCF included: `seconds`, and `peak_bytes`."""

    seconds: float
    peak_bytes: float


@dataclass(frozen=True)
class _Cost:
    core_seconds: float
    wall_seconds: float


def check(
    world: World,
    path: Path,
    folder: Path,
    fresh: bool,
    stream: TextIO,
    layout: Layout | None = None,
) -> None:
    """Forecast a run on `layout`, or else on the ranks of `world`. Collective. Writes no file."""
    own = Layout(world.size, world.node().ranks)
    log = Log(stream, (layout or own).ranks)

    def forecast(
        source: Source,
        folder: Path,
        built: TrialDeterminants | None = None,
        searching: bool = False,
    ) -> _Cost:
        is_new = fresh or searching or not has_checkpoint(folder)
        if is_new:
            check_before_orbitals(source.settings, None if layout else own)
        state, set_up = _state(world.alone(), source, folder, is_new, log, built)
        if searching:
            planning.check_searchable(state.trial)
        if layout is None:
            check_memory(state, own)
        rehearsal = rehearse(quiet_context(world.alone(), state), state)
        cost = _report_times(state, rehearsal, set_up, (layout or own).ranks, log)
        _report_memory(state, rehearsal, set_up, layout or own, log)
        return cost

    def on_root() -> None:
        source = read_for_folder(path, folder, fresh)
        try:
            if has_species(source.settings):
                costs = _forecast_species(source, folder, fresh, forecast, log)
                _report_total(costs, (layout or own).ranks, log)
            elif source.settings.compute == "geometry":
                log.say(f"A search costs about {_STEPS_OF_A_SEARCH} of its last steps. One is:\n")
                cost = forecast(_last_step(source, folder, fresh), folder, searching=True)
                _report_total([cost] * _STEPS_OF_A_SEARCH, (layout or own).ranks, log)
            else:
                forecast(source, folder)
        except InputError as error:
            raise source.locate(error) from None

    world.on_root(on_root)


def _forecast_species(
    source: Source,
    folder: Path,
    fresh: bool,
    forecast: Callable[[Source, Path, TrialDeterminants | None], _Cost],
    log: Log,
) -> list[_Cost]:
    begun = compiler.clock()
    stored = open_reaction(source, folder, fresh)
    reaction, prebuilt = (stored, {}) if stored else new_reaction(source, folder)
    planned = compiler.clock() - begun
    costs = [_Cost(planned, planned)]
    for species, own in first_sources(source, reaction):
        log.say(species_heading(reaction, species))
        with naming(species, source):
            costs.append(forecast(own, species.folder(folder), prebuilt.get(species.name)))
    return costs


def _last_step(source: Source, folder: Path, fresh: bool) -> Source:
    """As it would be at the first geometry, if the bonds had the usual stiffness."""
    search = open_search(source, folder, fresh) or planning.new_search(source, folder)
    force_error = _USUAL_STIFFNESS * FINAL_SHARE * (search.target_error or 0.0)
    search.steps = []
    step = planning.add_step(source.settings, search, np.zeros((0, 3)), force_error, False)
    return planning.step_source(source, search, step, folder)


def _report_total(costs: list[_Cost], ranks: int, log: Log) -> None:
    core_hours = roughly(sum(cost.core_seconds for cost in costs) / 3600)
    wall = duration(sum(cost.wall_seconds for cost in costs))
    log.say(f"\nIn all:   about {core_hours} core-hours, and {wall} on {counted(ranks, 'rank')}")


def _state(
    alone: World,
    source: Source,
    folder: Path,
    is_new: bool,
    log: Log,
    built: TrialDeterminants | None,
) -> tuple[RunState, _SetUp]:
    begun = compiler.clock()
    tree = None if is_new else peek_checkpoint(folder)
    state = resumed_state(source, tree, folder) if tree else new_state(alone, source, folder, built)
    if is_new:
        refuse_metal_at_gamma(source.settings, state.trial.system, state.trial.expansion.bloch)
    set_up = _SetUp(compiler.clock() - begun, peak_memory())
    log.header(state)
    for note in source.notes:
        log.say(note)
    resumes = f", and goes on with the run in {folder}" if tree else ""
    log.say(f"\nThe input is valid{resumes}.")
    return state, set_up


def _report_times(
    state: RunState, rehearsal: Rehearsal, set_up: _SetUp, ranks: int, log: Log
) -> _Cost:
    alone = wall_times(state, rehearsal, 1)
    shared = wall_times(state, rehearsal, ranks)
    serial = _START_SECONDS + set_up.seconds
    core_seconds = serial + alone.total
    wall = serial + shared.total
    log.say(f"Set-up:   {duration(set_up.seconds)} on one core")
    for number, (one, many) in enumerate(zip(alone.stages, shared.stages, strict=True), start=1):
        on_ranks = f", and {duration(many)} on {ranks} ranks" if ranks > 1 else ""
        log.say(f"Stage {number}:  about {duration(one)} on one core{on_ranks}")
    core_hours = roughly(core_seconds / 3600)
    log.say(f"Cost:     about {core_hours} core-hours from the start, to a factor of 2")
    log.say(f"Warm-up:  {shared.warmup / wall:.1%} of the time")
    efficiency = f", at an efficiency of {core_seconds / ranks / wall:.1%} (a model)"
    log.say(
        f"Time:     about {duration(wall)} on {counted(ranks, 'rank')}, compilation aside"
        + (efficiency if ranks > 1 else "")
    )
    if ranks > 1 and set_up.seconds > max(_WORTH_PREPARING * wall, 10 * _START_SECONDS):
        log.say("Note: most ranks wait during the set-up. A small job can do it, with --prepare.")
    return _Cost(core_seconds, wall)


def _report_memory(
    state: RunState, rehearsal: Rehearsal, set_up: _SetUp, layout: Layout, log: Log
) -> None:
    needs = [Need(_BASE_BYTES, max(set_up.peak_bytes - _BASE_BYTES, 0.0))]
    for stage, need in zip(
        state.resolved.stages or (), stage_needs(state, layout.ranks), strict=True
    ):
        kernels = _KERNELS_OF_AN_OPTIMISATION if isinstance(stage, OptimizeStage) else 3
        needs.append(Need(_BASE_BYTES + kernels * rehearsal.kernel_bytes + need.each, need.root))
    each = max(need.each for need in needs)
    root = max(need.each + need.root for need in needs)
    node = max(need.on_node(layout) for need in needs)
    log.say(
        f"Memory:   about {node / 1e9:.3g} GB on a node with {counted(layout.per_node, 'rank')}: "
        f"{roughly(each / 1e9)} GB on each rank, and up to {roughly(root / 1e9)} GB on rank 0"
    )
    if node > (available := memory_limit()):
        log.say(f"Note: that is more than the {available / 1e9:.3g} GB that a job here may use.")
