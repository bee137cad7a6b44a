"""The stage of diffusion Monte Carlo."""

import math

import numpy as np

from pyqmc_mpi.dmc import recent_growth
from pyqmc_mpi.dmc.driver import Dmc, DmcSettings, default_interval
from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.lasting import long_step_bias
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.estimators.series import Series
from pyqmc_mpi.hamiltonian.localization import depends_on_jastrow, has_t_moves
from pyqmc_mpi.input.schema import DmcStage
from pyqmc_mpi.optimization.localization_response import SNAPSHOT_STEPS, LocalizationMeter
from pyqmc_mpi.optimization.sampler import fresh_sampler
from pyqmc_mpi.runs import safeguards
from pyqmc_mpi.runs.cluster import CALL_SECONDS, collective, lanes
from pyqmc_mpi.runs.plan import DEFAULT_TARGET, populations_of, power_of_two
from pyqmc_mpi.runs.stages.runner import Supervisor
from pyqmc_mpi.runs.stages.series import SORTING_SECONDS, SeriesRunner, SeriesTiming
from pyqmc_mpi.runs.state import Place, RunState
from pyqmc_mpi.runs.timesteps import default_timesteps, is_default, long_step_warnings
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.system import System
from pyqmc_mpi.system.supercell import GivenCell
from pyqmc_mpi.wavefunction.trial import Trial

_STEPS = 2000  # a default series reaches both: steps, and 1/hartree
_TIME = 100.0
_LONGEST_TIMESTEP = 10.0  # 1/hartree, times the system's time scale
# The shortest warm-up, in 1/hartree: for walkers that sample Psi^2, and for those from DMC.
_PROJECTION_TIME = 20.0
_ADJUSTMENT_TIME = 4.0

FEWEST_WALKERS = 256
# Of variance / target^2, the independent samples that a target needs.
_SAMPLES_PER_WALKER = 400  # the longest series then lasts about as long as its pilot
_LARGE_MOLECULE = 64  # electrons
_MOST_LENGTHENING = 4

_MOST_ELECTRONS_IN_POCKETS = 4
# Each walker stays in its pocket, so the noise in their shares falls only with their number.
_POCKET_WALKERS = 2048, 16384
_POCKET_WALKERS_TIMES_TARGET_SQUARED = 6e-5  # hartree^2: three times the variance among helium's
_POCKET_WINDOW = 10.0  # 1/hartree

_SNAPSHOTS = 18  # at least as many past positions as a walker carries for forward walking
_LIGHT_SHARE_PER_VARIANCE = 0.06  # of the walkers, that fall below weight 1/2 between branchings
_POPULATION_SPREAD = np.linspace(-0.035, 0.035, 8)  # relative, about the target


def walkers_for_target(system: System, target: float) -> float:
    """A small molecule has fewer, so that its pilot series do not overshoot the target.

    A large one accepts that waste, because its run must be spread over many ranks.
    """
    longer = min(max(_LARGE_MOLECULE / system.electrons, 1), _MOST_LENGTHENING)
    return system.typical_variance / target**2 / (longer * _SAMPLES_PER_WALKER)


class DmcRunner(SeriesRunner[DmcStage]):
    PROJECTS = True

    @property
    def timesteps(self) -> list[float]:
        return list(np.atleast_1d(self.keys.timestep or 0.0).tolist())

    @property
    def populations(self) -> list[int]:
        return [size for size in populations_of(self.keys) for _ in self.timesteps]

    def choose_walkers(self, system: System) -> None:
        if target := self.keys.target_error:
            walkers = power_of_two(walkers_for_target(system, target))
            self.set_default_walkers(max(walkers, FEWEST_WALKERS))

    def resolve(self, trial: Trial, begun: DmcStage | None) -> None:
        system = trial.system
        self._keep_pockets(trial)
        self.keep_walkers(begun)
        if self.keys.timestep is None:
            # A stage keeps the default with which it began, though its target has changed.
            kept = begun.timestep if begun and is_default(begun.timestep, system) else None
            self.choose(timestep=kept or default_timesteps(self.keys, system))
        self._check(system)
        self.choose(weight_factor=self._weight_factor(trial))
        self.set_default_steps(
            max(_STEPS, math.ceil(_TIME * system.time_scale / min(self.timesteps)))
        )

    def _keep_pockets(self, trial: Trial) -> None:
        """Pure DMC, for an upper root of a few electrons, unless the stage says how to branch.

        Such a state has unlike nodal pockets. An error in a node lowers the energy of one at first
        order, and branching would take all walkers there. In their mean by Psi^2 that cancels.
        """
        is_chosen = self.keys.model_fields_set & {"branching", "branch_interval"}
        if is_chosen or not trial.lower or trial.system.electrons > _MOST_ELECTRONS_IN_POCKETS:
            return
        target = self.keys.target_error or DEFAULT_TARGET
        wanted = _POCKET_WALKERS_TIMES_TARGET_SQUARED / target**2
        self.raise_default_walkers(power_of_two(np.clip(wanted, *_POCKET_WALKERS)))
        self.choose(branching="none", window=_POCKET_WINDOW)

    def _check(self, system: System) -> None:
        together = self.keys.moves == "all_electrons"
        if system.has_nonlocal_ecp and together and has_t_moves(self.keys.localization):
            fix = "Remove this, or set `localization: locality`."
            raise InputError(f"T-moves need one-electron moves. {fix}", (*self.key, "moves"))
        longest = _LONGEST_TIMESTEP * system.time_scale
        if max(self.timesteps) > longest:
            message = f"must be at most {longest:g}, found {max(self.timesteps):g}."
            raise InputError(message, (*self.key, "timestep"))

    def _weight_factor(self, trial: Trial) -> str:
        """The cutoff would also cut a repulsion 1/r12 that no cusp cancels, at a large bias.

        It stays where no cusp cancels the attraction -Z/r either, since only it bounds the weights.
        """
        if self.keys.weight_factor or self.keys.green_function == "plain":
            return self.keys.weight_factor or "plain"
        needs_cutoff = trial.lacks_nuclear_cusps or "electron_electron" in trial.jastrow
        return "cutoff" if needs_cutoff else "erf"

    def feels_noise(self, system: System, in_forces: bool) -> bool:
        is_localised = system.has_nonlocal_ecp and depends_on_jastrow(self.keys.localization)
        return is_localised and not in_forces

    def bias(self, system: System) -> float:
        return long_step_bias(self.timesteps, self.keys.localization, system)

    def warnings_on_resuming(self, system: System) -> list[str]:
        given = self.settings.stages
        is_stated = given and getattr(given[self.index], "timestep", None)
        return [] if is_stated else long_step_warnings(self.keys, system)

    def _has_pockets(self, trial: Trial) -> bool:
        return bool(trial.lower) and self.keys.branching == "none"

    @property
    def _has_control_variate(self) -> bool:
        """Not with a factor that damps every local energy, which would bias it."""
        is_damped = self.keys.weight_factor in ("unr", "erf")
        return len(self.timesteps) > 1 and self.keys.branching != "none" and not is_damped

    def new_records(self, trial: Trial) -> list[Record]:
        series = Series.with_undone_sums if self._has_control_variate else Series
        pockets = self._has_pockets(trial)
        return [
            Record(walkers, timestep, self.keys.branching, series=series(), keeps_pockets=pockets)
            for walkers in populations_of(self.keys)
            for timestep in self.timesteps
        ]

    def first_walkers(
        self, context: Context, state: RunState, place: Place, record: Record
    ) -> Population:
        if not record.keeps_pockets:
            return super().first_walkers(context, state, place, record)
        # The walkers of an earlier DMC series would favour the lowest pocket.
        sampler = fresh_sampler(context, context.trial, record.walkers, "pockets", *place)
        return Population.spread(context.world, sampler.walkers)

    def chain(self, context: Context, number: int, record: Record) -> Chain:
        keys = self.keys
        settings = DmcSettings(
            green_function=keys.green_function,
            weight_factor=keys.weight_factor or "plain",
            all_at_once=keys.moves == "all_electrons",
            reject_crossings=keys.node_crossing == "reject",
            localization=keys.localization,
            interval=keys.branch_interval,
            window=keys.window,
            warmup=keys.warmup,
            warmup_time=self._warmup_time(number, self._has_pockets(context.trial)),
        )
        chain = Dmc(context, record, settings, new_stream(context.seed, self.index, number))
        trial = context.trial
        if trial.jastrow_noise is not None and self.feels_noise(trial.system, in_forces=False):
            stride = chain.stride_for(SNAPSHOT_STEPS * chain.timestep)
            chain.meters.append(LocalizationMeter(context, record, keys.localization, stride))
        return chain

    def _warmup_time(self, number: int, starts_afresh: bool) -> float:
        """The shortest of a series, in 1/hartree."""
        follows_dmc = number > 0 or any(stage.PROJECTS for stage in self.earlier[-1:])
        time = _ADJUSTMENT_TIME if follows_dmc and not starts_afresh else _PROJECTION_TIME
        return max(time, 1.5 * self.keys.window) if self.keys.branching == "none" else time

    def adds_series(self, context: Context, state: RunState, supervisor: Supervisor) -> bool:
        """An unattended run halves its smallest time step, if the fit cannot be trusted."""
        records = state.series[self.index]
        bias = self.bias(context.trial.system)
        if not (state.unattended and safeguards.needs_timestep(context.world, records, bias)):
            return False
        supervisor.log.say("The extrapolation is in doubt, so a smaller time step is added.")
        self.choose(timestep=[*self.timesteps, min(self.timesteps) / 2])
        stages = [stage.keys for stage in (*self.earlier, self, *self.later)]
        state.resolved = state.resolved.model_copy(update={"stages": stages})
        return True

    def shortest_warmup(self, number: int, record: Record, system: System) -> int:
        time = system.time_scale * self._warmup_time(number, record.keeps_pockets)
        return math.ceil(time / (record.timestep or 1))

    def correlation_steps(self, record: Record, system: System) -> float:
        return 1 + system.correlation_time / (record.timestep or 1)

    def step_seconds(self, record: Record, timing: SeriesTiming, ranks: int) -> float:
        busy = np.mean(
            [lanes(record.walkers * (1 + change), ranks) for change in _POPULATION_SPREAD]
        )
        light = record.walkers * min(_LIGHT_SHARE_PER_VARIANCE * timing.variance, 0.5)
        # One Allreduce with the census, one Allgatherv of the light walkers, and the balancing.
        network = collective(ranks, 32 * ranks) + collective(ranks, 24 * light) + collective(ranks)
        branching = CALL_SECONDS + SORTING_SECONDS * light + network
        interval = default_interval(timing.trial.system, record.timestep or 1)
        return float(busy * timing.sweep + branching / interval)

    def walker_width(self, system: System) -> int:
        """With its past: positions for forward walking, sums for forces, and factors of weight."""
        observables = self.settings.observables
        wanted = observables.model_dump() if observables else {}
        width = super().walker_width(system)
        # The given cell is not known here, and a grid over the whole might be refused.
        has_any = wanted.get("spin_density") or build_observables(GivenCell(system), wanted, False)
        if wanted.get("forward_time") != 0 and has_any:
            width += 3 * system.electrons * _SNAPSHOTS
        if self.settings.wants_forces:
            width += 6 * len(system.atoms)
        if self._has_control_variate:
            width += recent_growth.COLUMNS
        if self.keys.branching == "none":
            timestep = min(self.timesteps)
            width += 1 + math.ceil(self.keys.window / timestep / default_interval(system, timestep))
        return width
