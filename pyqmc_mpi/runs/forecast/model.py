"""The wall time of a run on any number of ranks, from the times of its parts on one.

A step lasts as long as the fullest rank needs for its tiles. To that come the work that every rank
repeats, the work of rank 0 alone, and the collectives. Cores of uneven speed are left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.dmc.driver import default_interval
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.input.schema import DmcStage, OptimizeStage, VmcStage
from pyqmc_mpi.optimization.driver import ITERATIONS_PER_CHECK
from pyqmc_mpi.optimization.sampler import equilibration_samples
from pyqmc_mpi.optimization.schedule import iterations_above
from pyqmc_mpi.runs import effort, plan
from pyqmc_mpi.runs.forecast.rehearsal import OptimisationTimes, Rehearsal, SeriesTimes
from pyqmc_mpi.runs.populations import typical_variance
from pyqmc_mpi.runs.stages import optimization_settings, shortest_warmup_time
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.sampling.walkers import POSITIONS
from pyqmc_mpi.simd import WIDTH
from pyqmc_mpi.system import System
from pyqmc_mpi.vmc.driver import SHORTEST_WARMUP
from pyqmc_mpi.wavefunction.trial import Trial

# What is assumed of the cluster.
_HOP_SECONDS = 5e-6  # for each doubling of the ranks in a collective
_NETWORK_BYTES_PER_SECOND = 5e9
_DISK_BYTES_PER_SECOND = 1e9
_CHECKPOINT_SECONDS = 0.3  # beside its walkers: syncing, and the results

# What `make bench` has counted and timed on water.
_CALL_SECONDS = 4e-4  # of Python on each rank, for each call of a kernel
_SORTING_SECONDS = 1.5e-7  # on each rank, for each walker that split-join or a comb must sort
_LIGHT_SHARE_PER_VARIANCE = 0.06  # of the walkers, that fall below weight 1/2 between branchings
_POPULATION_SPREAD = np.linspace(-0.035, 0.035, 8)  # relative, about the target

# A typical optimisation, by the stalls so far: its iterations, and the steps that they try.
_ITERATIONS = {0: (5.0, 4.0), 1: (1.5, 1.0), 2: (1.5, 1.0), 3: (2.7, 1.5)}
_CANDIDATES = 4
_EIGENPROBLEMS = 5
_VMC_CORRELATION = {"spherical": 1.5, "drift": 15.0, "cube": 25.0}  # sweeps
_VMC_STEPS_PER_CALL = 16


@dataclass(frozen=True)
class Times:
    """In seconds: each of the `stages`, their `checkpoints`, and the `warmup` that is in them."""

    stages: list[float]
    checkpoints: float
    warmup: float

    @property
    def total(self) -> float:
        return sum(self.stages) + self.checkpoints


def wall_times(state: RunState, rehearsal: Rehearsal, ranks: int) -> Times:
    """From the start of the run."""
    system = state.trial.system
    stages = state.resolved.stages or []
    seconds = []
    warmup = 0.0
    for index, (stage, times) in enumerate(zip(stages, rehearsal.stages, strict=True)):
        if isinstance(stage, OptimizeStage):
            assert isinstance(times, OptimisationTimes)
            seconds.append(_optimisation(stage, times, system, ranks) * _with_lower(state.trial))
            continue
        assert isinstance(times, SeriesTimes)
        optimised = any(isinstance(earlier, OptimizeStage) for earlier in stages[:index])
        variance = typical_variance(system) if optimised else times.variance
        projected = index > 0 and isinstance(stages[index - 1], DmcStage)
        records = _records(stage, projected, system)
        step_seconds = np.array([_step(r, times.sweep, variance, system, ranks) for r in records])
        warming = float(step_seconds @ [record.warmup for record in records])
        measuring = float(step_seconds @ _measured_steps(stage, records, variance, system))
        starting = sum(times.set_up + _SORTING_SECONDS * record.walkers for record in records)
        seconds.append(starting + warming + measuring)
        warmup += warming
    return Times(seconds, _checkpoints(state, sum(seconds)), warmup)


def _with_lower(trial: Trial) -> float:
    """An optimisation over that of a lowest state. Each overlap costs about as much again."""
    own = [index for index, state in enumerate(trial.lower) if not state.is_final]
    return float(sum(1 + below for below in (*own, len(trial.lower))))


def _lanes(walkers: float, ranks: int) -> int:
    """Those that the fullest rank works on, filled or not."""
    return WIDTH * math.ceil(walkers / ranks / WIDTH)


def _collective(ranks: int, size: float = 0.0) -> float:
    """The seconds of one in which each rank receives `size` bytes."""
    if ranks == 1:
        return 0.0
    return _HOP_SECONDS * math.log2(ranks) + size / _NETWORK_BYTES_PER_SECOND


def _optimisation(
    stage: OptimizeStage, times: OptimisationTimes, system: System, ranks: int
) -> float:
    settings = optimization_settings(stage)
    schedule = settings.schedule(times.parameters, system.electrons, stage.walkers)
    lanes = _lanes(stage.walkers, ranks)
    linear = stage.method == "linear"
    products = (3 if stage.variance_share else 2) if linear else 0

    def samples(count: int, measurement: float) -> float:
        return count * (lanes * (times.sample + measurement) + _CALL_SECONDS + _collective(ranks))

    new_function = times.set_up + samples(equilibration_samples(system), 0.0)
    solution = _EIGENPROBLEMS * times.eigenproblem + _collective(ranks, 48 * times.matrix_size**2)
    total = 0.0
    for stalls, (iterations, tries) in _iteration_counts(stage, times.variant).items():
        fit = samples(schedule.fit_samples(stalls), times.derivatives + products * times.product)
        tests = schedule.test_samples(stalls)
        line_search = _CANDIDATES * times.set_up + samples(tests, (1 + _CANDIDATES) * times.energy)
        total += iterations * (new_function + fit + line_search + (solution if linear else 0.0))
        total += tries * (new_function + times.set_up + samples(tests, 2 * times.energy))
    return total


def _iteration_counts(stage: OptimizeStage, variant: str) -> dict[int, tuple[float, float]]:
    """As _ITERATIONS, for this stage's method and any fixed number of iterations."""
    factor = ITERATIONS_PER_CHECK[variant]
    left = stage.iterations or math.inf
    counts = {}
    for stalls, (usual, tries) in _ITERATIONS.items():
        takes_the_rest = stage.iterations and stalls == max(_ITERATIONS)
        kept = iterations_above(stalls)
        iterations = left if takes_the_rest else min(factor * usual, max(left - kept, 0))
        counts[stalls] = iterations, iterations * tries / usual
        left -= iterations
    return counts


def _records(stage: VmcStage | DmcStage, projected: bool, system: System) -> list[Record]:
    """The stage's series, each with its shortest warm-up."""
    records = [Record(walkers, timestep) for walkers, timestep in plan.series_of(stage)]
    for number, record in enumerate(records):
        if record.timestep:
            record.time_scale = system.time_scale
        if stage.warmup is not None:
            record.warmup = stage.warmup
        elif isinstance(stage, VmcStage):
            record.warmup = SHORTEST_WARMUP[stage.proposal]
        else:
            time = system.time_scale * shortest_warmup_time(stage, projected or number > 0)
            record.warmup = math.ceil(time / (record.timestep or 1))
    return records


def _measured_steps(
    stage: VmcStage | DmcStage, records: list[Record], variance: float, system: System
) -> list[float]:
    limit = float(stage.steps or math.inf)
    if not stage.target_error:
        return [limit] * len(records)
    correlations = [
        _VMC_CORRELATION[stage.proposal]
        if isinstance(stage, VmcStage)
        else 1 + plan.correlation_time(system) / (record.timestep or 1)
        for record in records
    ]
    needed = effort.expected_steps(records, variance, correlations, stage.target_error)
    return [min(steps, limit) for steps in needed]


def _step(record: Record, sweep: float, variance: float, system: System, ranks: int) -> float:
    """The seconds of one step of a series."""
    if record.timestep is None:
        overhead = _CALL_SECONDS + _collective(ranks)
        return _lanes(record.walkers, ranks) * sweep + overhead / _VMC_STEPS_PER_CALL
    lanes = np.mean([_lanes(record.walkers * (1 + change), ranks) for change in _POPULATION_SPREAD])
    light = record.walkers * min(_LIGHT_SHARE_PER_VARIANCE * variance, 0.5)
    # One Allreduce with the census, one Allgatherv of the light walkers, and the load balancing.
    network = _collective(ranks, 32 * ranks) + _collective(ranks, 24 * light) + _collective(ranks)
    branching = _CALL_SECONDS + _SORTING_SECONDS * light + network
    interval = default_interval(system, record.timestep)
    return float(lanes * sweep + branching / interval)


def _checkpoints(state: RunState, seconds: float) -> float:
    """One at the start, at the end of each stage, and after each interval of the `seconds`."""
    stages = state.resolved.stages or []
    walkers = sum(
        stage.walkers
        if isinstance(stage, OptimizeStage)
        else sum(size for size, _ in plan.series_of(stage))
        for stage in stages
    )
    size = 8 * walkers * (POSITIONS + 3 * state.trial.system.electrons)
    # A checkpoint is written and read back, and the previous one is read too.
    each = _CHECKPOINT_SECONDS + 3 * size / _DISK_BYTES_PER_SECOND
    return each * (1 + len(stages) + seconds / state.resolved.checkpoint_interval)
