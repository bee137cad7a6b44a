"""The number of walkers of each stage whose input does not give it.

It grows with the work that the input asks for, so that a long run can be spread over many ranks.
It never depends on the ranks themselves, or the result would.
"""

import math

from pyqmc_mpi.input.schema import DmcStage, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.system import Atom, System

# With so many walkers on a rank, a fluctuating population fills 89 % of its vector lanes.
WALKERS_PER_RANK = 32
_MOST_WALKERS = 2**22
_FEWEST_DMC_WALKERS = 256
# Of variance / target^2, which is the number of independent samples that a target error needs.
_SAMPLES_PER_DMC_WALKER = 400  # the longest series then lasts about as long as its pilot
_SAMPLES_PER_VMC_WALKER = 2000
_LARGE_MOLECULE = 64  # electrons
_MOST_LENGTHENING = 4
_SHARE_OF_LARGEST = 1 / 8  # for optimisation and VMC, which then leave few ranks idle
_OPTIMISATION_WALKERS_PER_ELECTRON = 32


def typical_variance(system: System) -> float:
    """Of the local energy with an optimised three-body Jastrow factor, to about a factor of two."""
    if system.is_gas:
        return float(0.006 * system.electrons / system.rs**1.7)

    def of_atom(atom: Atom) -> float:
        return 0.006 * atom.charge**2 if atom.ecp else 6e-4 * atom.charge**3.5

    return float(sum(map(of_atom, system.nuclei)))


def _dmc_walkers(system: System, target: float) -> int:
    """A small molecule has fewer, so that its pilot series do not overshoot the target.

    A large one accepts that waste, because its run must be spread over many ranks.
    """
    longer = min(max(_LARGE_MOLECULE / system.electrons, 1), _MOST_LENGTHENING)
    samples = typical_variance(system) / target**2
    return max(power_of_two(samples / (longer * _SAMPLES_PER_DMC_WALKER)), _FEWEST_DMC_WALKERS)


def with_populations(stages: list[Stage], system: System) -> list[Stage]:
    """The stages, each with its default number of walkers unless it gives its own."""
    stages = [_with_own_need(stage, system) for stage in stages]
    largest = max(size for stage in stages for size in populations_of(stage))
    share = power_of_two(_SHARE_OF_LARGEST * largest)
    return [stage if isinstance(stage, DmcStage) else _at_least(stage, share) for stage in stages]


def populations_of(stage: Stage) -> list[int]:
    return stage.walkers if isinstance(stage.walkers, list) else [stage.walkers]


def main_population(stages: list[Stage]) -> int:
    """That of the stage that tends to cost most: the largest DMC, if there is one."""
    costly = [stage for stage in stages if isinstance(stage, DmcStage)] or stages
    return max(size for stage in costly for size in populations_of(stage))


def _with_own_need(stage: Stage, system: System) -> Stage:
    if isinstance(stage, OptimizeStage):
        # The samples are shared among the walkers, and a user who limits them wants a short run.
        per_electron = 0 if stage.samples else _OPTIMISATION_WALKERS_PER_ELECTRON
        return _at_least(stage, power_of_two(per_electron * system.electrons))
    if not stage.target_error:
        return stage
    if isinstance(stage, VmcStage):
        samples = typical_variance(system) / stage.target_error**2
        return _at_least(stage, power_of_two(samples / _SAMPLES_PER_VMC_WALKER))
    return with_default_walkers(stage, _dmc_walkers(system, stage.target_error))


def with_default_walkers(stage: Stage, walkers: int | list[int]) -> Stage:
    """The stage with `walkers`, unless it gives its own. They still do not count as given."""
    if "walkers" in stage.model_fields_set:
        return stage
    chosen = stage.model_copy(update={"walkers": walkers})
    chosen.model_fields_set.discard("walkers")
    return chosen


def _at_least(stage: Stage, walkers: int) -> Stage:
    return with_default_walkers(stage, max(walkers, *populations_of(stage)))


def power_of_two(wanted: float) -> int:
    """The nearest one. It fills the lanes of any number of ranks that is a power of two as well."""
    return int(2 ** round(math.log2(min(max(wanted, 1), _MOST_WALKERS))))
