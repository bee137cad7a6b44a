"""The observables that a magnetic solid has by default, and the radii of the atoms' spheres."""

from pyqmc_mpi.estimators.observables.spin import sphere_radii
from pyqmc_mpi.input.schema import DensityGrid, ObservablesInput, Spheres, SystemInput
from pyqmc_mpi.wavefunction.trial import Trial


def with_spin_observables(
    wanted: ObservablesInput | None, given: SystemInput | None, trial: Trial
) -> ObservablesInput | None:
    """The radii are written out, since the stored sums hold only for them."""
    if _is_magnet(given, trial):
        wanted = wanted or ObservablesInput(forward_time=0.0)
        defaults = {"atomic_moments": Spheres(), "spin_density": DensityGrid()}
        wanted = wanted.resolved(
            **{k: v for k, v in defaults.items() if getattr(wanted, k) is None}
        )
    if wanted and isinstance(spheres := wanted.atomic_moments, Spheres):
        radii = sphere_radii(trial.given_cell, spheres.radius)
        return wanted.resolved(atomic_moments=spheres.resolved(radius=radii))
    return wanted


def _is_magnet(given: SystemInput | None, trial: Trial) -> bool:
    """The one spare electron of an odd cell does not make it one."""
    if trial.expansion.bloch is None:
        return False
    spin = trial.system.up - trial.system.down
    has_orbitals_for_each_spin = len(trial.expansion.orbitals) == 2
    return (
        bool(given and given.has_moments) or spin > 1 or (has_orbitals_for_each_spin and not spin)
    )
