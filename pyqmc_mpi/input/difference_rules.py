"""Rules for an input whose `compute` is an energy difference."""

from collections import Counter

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import Input, SystemInput

_OF_ONE_SPECIES = (
    ("system", "irrep"),
    ("system", "root"),
    ("start_from",),
    ("wavefunction", "file"),
    *((*ORBITALS_KEY, name) for name in ("file", "slater", "active_space")),
)


def check_parts(settings: Input) -> None:
    """For a system that is taken apart, into its atoms or into fragments."""
    system = settings.system
    if system is None or system.atoms is None:
        return
    if len(system.atoms) == 1:
        raise InputError("this needs two or more atoms.", ("compute",))
    if any(atom.ghost for atom in system.atoms):
        message = f"a ghost belongs to no fragment. Remove it for `compute: {settings.compute}`."
        raise InputError(message, ("system", "atoms"))
    if system.fragments is not None:
        _check_fragments(system.fragments, len(system.atoms))
    _check_charges(system)


def check_species(settings: Input) -> None:
    """Refuse the keys that describe only one of several."""
    for key in filter(settings.value_at, _OF_ONE_SPECIES):
        raise InputError(
            f"this describes one species, and `compute: {settings.compute}` has several. "
            "Remove it, or run each alone and subtract with `python -m pyqmc_mpi.analyze`.",
            key,
        )


def _check_fragments(fragments: list[list[int]], atoms: int) -> None:
    key = ("system", "fragments")
    if len(fragments) < 2:
        raise InputError("expected two or more fragments, as in [[1, 2, 3], [4, 5, 6]].", key)
    uses = Counter(number for fragment in fragments for number in fragment)
    if max(uses) > atoms:
        raise InputError(f"there is no atom {max(uses)}. Count the atoms from 1 to {atoms}.", key)
    for number in range(1, atoms + 1):
        if uses[number] != 1:
            fault = "is listed more than once" if uses[number] else "is in no fragment"
            raise InputError(f"atom {number} {fault}. List each atom once.", key)


def _check_charges(system: SystemInput) -> None:
    key = ("system", "fragment_charges")
    if system.fragment_charges is None and system.charge:
        message = f"the system has charge {system.charge}. Say which fragments or atoms take it."
        raise InputError(message, key)
    if (total := sum(system.fragment_charges or ())) != system.charge:
        raise InputError(f"these add up to {total}, but `charge` is {system.charge}.", key)
