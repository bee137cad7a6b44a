"""What the program does when a trial function, an energy or an extrapolation is in doubt."""

from dataclasses import replace

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.errors import RunError
from pyqmc_mpi.estimators.control_variate import StageEnergies
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.record import Record, abscissae
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.runs.matter import matter_of
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.statistics.extrapolation import extrapolate_correlated
from pyqmc_mpi.vmc.driver import Vmc, VmcSettings
from pyqmc_mpi.wavefunction.trial import Trial

_MOST_TIMESTEPS = 5
_DETERMINANT_WALKERS = 64
_DETERMINANT_SWEEPS = 64
# A sound trial function has a variance of 0.01 to 0.05 hartree times |E|. An unusable one exceeds:
_VARIANCE_PER_ENERGY = 0.4  # hartree
_TIMES_TYPICAL_VARIANCE = 5.0  # since that of a heavy bare nucleus grows faster than E
_WITHOUT_JASTROW = 4.0  # the factor on these, unless J has both of its two-body terms
_SIGNIFICANT_SIGMAS = 3.0


def sample_determinant_energy(context: Context, state: RunState, walkers: int) -> None:
    """Where the determinants' energy is not known, estimate it by a short VMC run. Collective.

    The run has no more than `walkers`, so that it stays cheap beside the stage that it checks.
    """
    if lacks_determinant_energy(state):
        state.sampled_determinant_energy = bare_energy(context, state, walkers)


def lacks_determinant_energy(state: RunState) -> bool:
    known = state.determinant_energy is not None or state.sampled_determinant_energy
    return bool(state.trial.jastrow) and not known


def bare_energy(context: Context, state: RunState, walkers: int) -> Estimate:
    """The VMC energy of the first wave function without its Jastrow factor. Collective."""
    bare = replace(context, trial=replace(state.trial, jastrow={}), observables=None)
    record = Record(min(walkers, _DETERMINANT_WALKERS), goal=_DETERMINANT_SWEEPS)
    chain = Vmc(bare, record, VmcSettings(warmup=0), new_stream(context.seed, "determinant"))
    chain.start(bare.first_population(state.pool, record.walkers))
    chain.run()
    return average(record).energy.estimate


def stop_if_out_of_order(world: World, state: RunState) -> None:
    """End an unattended run whose trial function or energies cannot be right. Collective."""
    if not state.unattended:
        return
    if fault := world.on_root(lambda: _first_fault(state)):
        raise RunError(
            f"{fault}. The run ends here, to spend no more on it. To go on regardless, "
            "copy the `stages` and any `observables` of input.resolved.yaml into the input."
        )


def _first_fault(state: RunState) -> str | None:
    summary = Summary(state.to_tree())
    if summary.violations or not (vmc := summary.vmc):
        return next(iter(summary.violations), None)
    kinetic = vmc.components["kinetic"].value
    return excess_of_variance(summary.trial, vmc.energy, vmc.variance, kinetic)


def excess_of_variance(
    trial: Trial, energy: Estimate, variance: Estimate, kinetic: float
) -> str | None:
    """What shows `trial` to be unusable, by its figures in VMC, if anything does."""
    if trial.lacks_nuclear_cusps:  # the variance then tells only of that
        return None
    scale = matter_of(trial.system).energy_scale(energy.value, kinetic)
    limit = max(
        _VARIANCE_PER_ENERGY * scale, _TIMES_TYPICAL_VARIANCE * trial.system.typical_variance
    )
    if not {"electron_electron", "electron_nucleus"} <= trial.jastrow.keys():
        limit *= _WITHOUT_JASTROW
    if not variance.value - _SIGNIFICANT_SIGMAS * variance.error > limit:
        return None
    return (
        f"VMC: the variance is {variance} at an energy of {energy}, and a usable trial function "
        f"has far less than {limit:.2g}. Its orbitals cannot be right: check the basis, any "
        "`least_exponent`, the pseudopotentials and the geometry's unit"
    )


def needs_timestep(world: World, records: list[Record], bias: float) -> bool:
    """Whether the fit cannot be trusted beyond its `bias`, and a smaller step helps. Collective."""
    return may_add_timestep(records) and world.on_root(lambda: _fit_is_poor(records, bias))


def may_add_timestep(records: list[Record]) -> bool:
    """Not in pure DMC, whose series scatter with the walkers that each nodal pocket has drawn."""
    return 1 < len(records) < _MOST_TIMESTEPS and records[0].branching != "none"


def _fit_is_poor(records: list[Record], bias: float) -> bool:
    energies = StageEnergies([average(record) for record in records]).energies(bias)
    return extrapolate_correlated(abscissae(records)[1], *energies).poor
