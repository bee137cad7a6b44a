"""The stage of variational Monte Carlo."""

from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.input.schema import VmcStage
from pyqmc_mpi.runs.cluster import CALL_SECONDS, collective, lanes
from pyqmc_mpi.runs.plan import power_of_two
from pyqmc_mpi.runs.stages.series import SeriesRunner, SeriesTiming
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.system import System
from pyqmc_mpi.vmc.driver import SHORTEST_WARMUP, Vmc, VmcSettings
from pyqmc_mpi.wavefunction.trial import Trial

_STEPS = 2000
_SWEEPS = 512 * _STEPS  # a population that has grown by default takes fewer steps
_FEWEST_STEPS = 250
_SAMPLES_PER_WALKER = 2000  # of variance / target^2, the independent samples that a target needs
_CORRELATION = {"spherical": 1.5, "drift": 15.0, "cube": 25.0}  # sweeps
_STEPS_PER_CALL = 16


def steps_for(walkers: int) -> int:
    """Those in which so many walkers make the usual number of sweeps."""
    return max(_SWEEPS // walkers, _FEWEST_STEPS)


class VmcRunner(SeriesRunner[VmcStage]):
    def choose_walkers(self, system: System) -> None:
        if target := self.keys.target_error:
            samples = system.typical_variance / target**2
            self.raise_default_walkers(power_of_two(samples / _SAMPLES_PER_WALKER))

    def resolve(self, trial: Trial, begun: VmcStage | None) -> None:
        self.keep_walkers(begun)
        is_given = "walkers" in self.keys.model_fields_set
        self.set_default_steps(_STEPS if is_given else steps_for(self.keys.walkers))

    def feels_noise(self, system: System, in_forces: bool) -> bool:
        return in_forces

    def new_records(self, trial: Trial) -> list[Record]:
        return [Record(self.keys.walkers)]

    def chain(self, context: Context, number: int, record: Record) -> Chain:
        keys = self.keys
        all_at_once = keys.moves == "all_electrons"
        settings = VmcSettings(keys.proposal, all_at_once, keys.step_size, keys.warmup)
        return Vmc(context, record, settings, new_stream(context.seed, self.index, number))

    def shortest_warmup(self, number: int, record: Record, system: System) -> int:
        return SHORTEST_WARMUP[self.keys.proposal]

    def correlation_steps(self, record: Record, system: System) -> float:
        return _CORRELATION[self.keys.proposal]

    def step_seconds(self, record: Record, timing: SeriesTiming, ranks: int) -> float:
        overhead = CALL_SECONDS + collective(ranks)
        return lanes(record.walkers, ranks) * timing.sweep + overhead / _STEPS_PER_CALL
