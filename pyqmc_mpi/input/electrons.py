"""The electron count, and what must agree with it.

While the input is read, counts include the cores of pseudopotentials, which are not yet loaded.
A core holds an even number of electrons, so it does not change which spins are possible.
"""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_ELECTRONS
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import ActiveSpace, OrbitalsInput, SlaterOrbitals, SystemInput


def count_electrons(system: SystemInput) -> int:
    if not system.nuclei:
        raise InputError("every atom is a ghost. Add a nucleus.", ("system", "atoms"))
    electrons = system.protons - system.charge
    if electrons < 1:
        message = f"this leaves no electrons. The charge must be below {system.protons}."
        raise InputError(message, ("system", "charge"))
    if electrons > MAX_ELECTRONS:
        message = f"{electrons} electrons are more than the limit of {MAX_ELECTRONS}."
        raise InputError(message, ("system",))
    return electrons


def check_state(system: SystemInput, orbitals: OrbitalsInput) -> None:
    """Of a molecule."""
    electrons = count_electrons(system)
    spin = electrons % 2 if system.spin is None else system.spin
    up, down = split_electrons(electrons, spin)
    if orbitals.active_space:
        _check_active_space(orbitals.active_space, electrons, spin)
    # The default spin of a lone atom follows Hund's rule, and is set with its orbitals.
    spin_known = system.spin is not None or len(system.nuclei) > 1
    if orbitals.slater and spin_known and not system.ecp:
        check_occupied(orbitals.slater, up, down)


def split_electrons(electrons: int, spin: int) -> tuple[int, int]:
    """The up and down counts for `spin` = up - down."""
    if not 0 <= spin <= electrons or (electrons - spin) % 2:
        possible = [str(value) for value in range(electrons % 2, electrons + 1, 2)]
        raise InputError(
            f"spin {spin} is impossible with {electrons} electrons. `spin` is up minus down "
            f"electrons, not the multiplicity. Use {' or '.join(possible[:3])}, "
            "or change `charge`.",
            ("system", "spin"),
        )
    return (electrons + spin) // 2, (electrons - spin) // 2


def _check_active_space(space: ActiveSpace, electrons: int, spin: int) -> None:
    key = (*ORBITALS_KEY, "active_space")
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


def check_occupied(slater: SlaterOrbitals, up: int, down: int) -> None:
    for name, rows, needed in (("up", slater.up, up), ("down", slater.down, down)):
        if rows is not None and len(rows) < needed:
            raise InputError(
                f"{needed} {name} electrons need {needed} rows, found {len(rows)}. Add orbitals.",
                (*ORBITALS_KEY, "slater", name),
            )
