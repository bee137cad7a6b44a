"""The log, written for a batch job's output file: whole lines, from rank 0, flushed at once."""

import math
import time
from typing import Any, TextIO

from pyqmc_mpi.console import counted
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.input.schema import STAGE_NAMES, DmcStage, Stage
from pyqmc_mpi.optimization.progress import Progress
from pyqmc_mpi.results.run_report import selected_ci_text
from pyqmc_mpi.runs.plan import populations_of
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.simd import WIDTH
from pyqmc_mpi.statistics import Estimate, reblock
from pyqmc_mpi.version import __version__
from pyqmc_mpi.wavefunction.trial import Trial

_SHORTEST_PAUSE = 3.0
_LONGEST_PAUSE = 60.0
# With so many walkers on a rank, a fluctuating population fills 89 % of its vector lanes.
WALKERS_PER_RANK = 32
_LOW_LANE_USE = 0.8  # the log has a note if a smaller fraction of the vector lanes is in use


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def describe(stage: Stage) -> str:
    """A stage's main choices, and any other that the user made."""
    main = ("parameters", "method", "walkers", "timestep", "proposal", "steps", "target_error")
    shown = [
        f"{key} {value}"
        for key, value in stage
        if value is not None and (key in main or key in stage.model_fields_set)
    ]
    return f"{STAGE_NAMES[type(stage)]}: " + ", ".join(shown).replace("'", "")


def _cusps(trial: Trial) -> str:
    """Where the nuclear cusps were added; nothing if none were needed."""
    if trial.orbitals_lack_cusps:
        return "not corrected" if trial.jastrow_cusp is None else "in the Jastrow factor"
    return "in the orbitals" if trial.cusp_radii.any() else ""


def _usable_ranks(stages: list[Stage]) -> str:
    """By the stage that tends to cost most: the largest DMC, if there is one."""
    costly = [stage for stage in stages if isinstance(stage, DmcStage)] or stages
    walkers = max(size for stage in costly for size in populations_of(stage))
    well = max(walkers // WALKERS_PER_RANK, 1)
    return (
        f"this run can use up to {well} well, and is no faster beyond {math.ceil(walkers / WIDTH)}"
    )


def _outcome(iteration: dict[str, Any]) -> str:
    if iteration["undone_steps"]:
        return "went back to an earlier, better function"
    gained = f"gained {Estimate(**iteration['gain'])}"
    outcome = gained if iteration["accepted"] else "no step was better"
    if iteration["rejected_steps"]:
        return f"{outcome}; {iteration['rejected_steps']} failed on their own samples"
    return outcome


class Log:
    def __init__(self, stream: TextIO | None, ranks: int) -> None:
        self._stream = stream
        self._ranks = ranks
        self._begun = self._last_line = time.monotonic()
        self._last_step = 0

    def say(self, text: str = "") -> None:
        if self._stream is not None:
            print(text, file=self._stream, flush=True)

    def header(self, state: RunState) -> None:
        settings = state.resolved
        stages = settings.stages or []
        trial = state.trial
        system = trial.system
        ecp_elements = sorted({atom.symbol for atom in system.nuclei if atom.ecp})
        lines = {
            "Title": settings.title,
            "System": f"{system.formula}, {system.up} up and {system.down} down electrons"
            + (f", pseudopotentials on {' '.join(ecp_elements)}" if ecp_elements else ""),
            "Orbitals": state.description,
            "CI": selected_ci_text(state.electronic_state),
            "State": state.electronic_state and state.electronic_state["description"],
            "Cusps": _cusps(trial),
            "Jastrow": ", ".join(trial.jastrow) or "none",
            "Seed": str(settings.seed),
        }
        lines |= {f"Stage {k}": describe(stage) for k, stage in enumerate(stages, 1)}
        lines["Ranks"] = _usable_ranks(stages)
        self.say(f"pyqmc_mpi {__version__} on {counted(self._ranks, 'rank')}")
        for name, text in lines.items():
            if text:
                self.say(f"{name + ':':<10}{text}")
        for note in [*self._idle_lane_notes(stages), *(f"WARNING: {w}" for w in state.warnings)]:
            self.say(note)

    def _idle_lane_notes(self, stages: list[Stage]) -> list[str]:
        sizes = [size for stage in stages for size in populations_of(stage)]
        lanes = WIDTH * self._ranks
        use = {n: n / (lanes * math.ceil(n / lanes)) for n in sizes}
        return [
            f"Note: {n} walkers fill only {share:.0%} of the vector lanes. A rank works on "
            f"{WIDTH} at a time, so up to {lanes * math.ceil(n / lanes)} would cost no more."
            for n, share in use.items()
            if share < _LOW_LANE_USE
        ]

    def begin_series(self, record: Record) -> None:
        name = "VMC" if record.timestep is None else f"DMC, time step {record.timestep:g}"
        self.say(f"{name}, {record.walkers} walkers, to measured step {record.goal}")
        self._last_line = time.monotonic()
        self._last_step = record.step

    def progress(self, record: Record, now: bool = False) -> None:
        """Print a progress line for a series, if one is due or `now` is set."""
        clock = time.monotonic()
        pause = min(max((clock - self._begun) / 10, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        is_due = now or clock - self._last_line > pause
        if self._stream is None or record.step <= self._last_step or not is_due:
            return
        rate = (record.step - self._last_step) / (clock - self._last_line)
        rows = record.measured if len(record.measured) else record.series.rows[record.step // 2 :]
        weights = rows[:, column.WEIGHT]
        energy = reblock(rows[:, column.ENERGY] / weights, weights).estimate
        where = f"warm-up {record.step}/{record.warmup}"
        if record.warm:
            where = f"step {len(record.measured)}/{record.goal}"
        walkers = rows[-1, column.WALKERS]
        left = record.warmup + record.goal - record.step
        self.say(
            f"  {where:<22} energy {energy!s:<15} population {walkers:<7.0f} "
            f"balance {rows[:, column.BALANCE].mean():.1%}  {rate * walkers:.2e} sweeps/s  "
            f"{duration(left / rate)} left"
        )
        self._last_line = clock
        self._last_step = record.step

    def iteration(self, progress: Progress) -> None:
        last = progress.iterations[-1]
        self.say(
            f"  iteration {len(progress.iterations):<3} samples {last['samples']:<8} "
            f"energy {Estimate(**last['energy'])!s:<15} "
            f"variance {Estimate(**last['variance'])!s:<12} {_outcome(last)}"
        )
