"""The electron count, and what must agree with it.

Counts here include the cores of pseudopotentials, which are known only once those are loaded.
A core holds an even number of electrons, so it does not change which spins are possible.
"""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_ELECTRONS
from pyqmc_mpi.input.schema import ActiveSpace, Input, SlaterOrbitals, SystemInput
from pyqmc_mpi.system import ELEMENTS

_ORBITALS = ("wavefunction", "orbitals")


def check_electrons(settings: Input, system: SystemInput) -> None:
    nuclei = [atom.symbol for atom in system.atoms or () if not atom.ghost]
    if not nuclei:
        raise InputError("every atom is a ghost. Add a nucleus.", ("system", "atoms"))
    electrons = sum(ELEMENTS.index(symbol) + 1 for symbol in nuclei) - system.charge
    if electrons < 1:
        message = f"this leaves no electrons. The charge must be below {electrons + system.charge}."
        raise InputError(message, ("system", "charge"))
    if electrons > MAX_ELECTRONS:
        message = f"{electrons} electrons are more than the limit of {MAX_ELECTRONS}."
        raise InputError(message, ("system",))
    if system.lattice:
        return  # its supercell is checked once the cores are known
    spin = electrons % 2 if system.spin is None else system.spin
    _check_spin(electrons, spin)
    orbitals = settings.wavefunction.orbitals
    if orbitals.active_space:
        _check_active_space(orbitals.active_space, electrons, spin)
    # The default spin of a lone atom follows Hund's rule, and is set with its orbitals.
    spin_known = system.spin is not None or len(nuclei) > 1
    if orbitals.slater and spin_known and not system.ecp:
        _check_occupied(orbitals.slater, (electrons + spin) // 2, (electrons - spin) // 2)


def _check_spin(electrons: int, spin: int) -> None:
    if spin > electrons or (electrons - spin) % 2:
        possible = [str(value) for value in range(electrons % 2, electrons + 1, 2)]
        raise InputError(
            f"spin {spin} is impossible with {electrons} electrons. `spin` is up minus down "
            f"electrons, not the multiplicity. Use {' or '.join(possible[:3])}, "
            "or change `charge`.",
            ("system", "spin"),
        )


def _check_active_space(space: ActiveSpace, electrons: int, spin: int) -> None:
    key = (*_ORBITALS, "active_space")
    if not spin <= space.electrons <= electrons or (electrons - space.electrons) % 2:
        raise InputError(
            f"with {electrons} electrons and spin {spin}, this must be an "
            f"{'odd' if spin % 2 else 'even'} number from {spin} to {electrons}.",
            (*key, "electrons"),
        )
    needed = (space.electrons + spin) // 2
    if space.orbitals < needed:
        message = f"{space.electrons} electrons with spin {spin} need at least {needed} orbitals."
        raise InputError(message, (*key, "orbitals"))


def _check_occupied(slater: SlaterOrbitals, up: int, down: int) -> None:
    for name, rows, needed in (("up", slater.up, up), ("down", slater.down, down)):
        if rows is not None and len(rows) < needed:
            raise InputError(
                f"{needed} {name} electrons need {needed} rows, found {len(rows)}. Add orbitals.",
                (*_ORBITALS, "slater", name),
            )
