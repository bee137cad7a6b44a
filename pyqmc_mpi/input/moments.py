"""What `system.moments` must agree with, and what it implies for a molecule."""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.moments import are_opposed
from pyqmc_mpi.formats.geometry.statements import whole_numbers
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import Input, SystemInput

MOMENTS_KEY = ("system", "moments")


def with_spin_of_moments(system: SystemInput) -> SystemInput:
    """For a molecule. Their sum is its spin, if that is a whole number."""
    if system.moments is None or system.atoms is None:
        return system
    _check_count(system)
    total = sum(system.moments)
    spin = min(whole_numbers(abs(total)), default=None)
    electrons = system.protons - system.charge
    start = f"the moments of the atoms add up to {total:.4g}"
    if spin is None and system.spin is None:
        message = f"{start}, which is no whole spin. Write `spin` under `system`."
        raise InputError(message, MOMENTS_KEY)
    if system.spin is not None and abs(system.spin - abs(total)) >= 1:
        message = f"{start}, which contradicts `spin: {system.spin}`. Correct one of them."
        raise InputError(message, MOMENTS_KEY)
    if spin is not None and (electrons - spin) % 2:
        message = f"{start}, but {electrons} electrons cannot have that spin. Check the charge."
        raise InputError(message, MOMENTS_KEY)
    return system if system.spin is not None else system.model_copy(update={"spin": spin})


def check_moments(settings: Input, system: SystemInput) -> None:
    """Their sizes are checked once the cores are known."""
    if system.moments is None:
        return
    _check_count(system)
    orbitals = settings.wavefunction.orbitals
    if system.has_moments and orbitals.restricted:
        message = "the atoms have `moments`. Remove this, or write `moments` that are all 0."
        raise InputError(message, (*ORBITALS_KEY, "restricted"))
    if not are_opposed(np.array(system.moments)[:, None]):
        return
    if orbitals.method in ("rhf", "rohf"):
        raise InputError(
            "the atoms have opposite moments, which restricted orbitals cannot have. Write `uhf`, "
            "or remove the moments.",
            (*ORBITALS_KEY, "method"),
        )
    if orbitals.occupations:
        message = "opposite `moments` break the symmetry that this needs. Remove one of the two."
        raise InputError(message, (*ORBITALS_KEY, "occupations"))


def _check_count(system: SystemInput) -> None:
    atoms = len(system.atoms or ())
    found = len(system.moments or ())
    if found != atoms:
        where = " of `lattice`, whatever the `supercell`" if system.supercell else ""
        message = f"expected {atoms} numbers, one for each atom{where}, found {found}."
        raise InputError(message, MOMENTS_KEY)
