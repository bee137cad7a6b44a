"""What the input knows of each kind of job. A new value of `compute` is one row here."""

from collections.abc import Callable
from dataclasses import dataclass

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.values import show, suggest
from pyqmc_mpi.input.difference_rules import check_parts, check_species
from pyqmc_mpi.input.force_rules import check_last_stage, check_search
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import Input


@dataclass(frozen=True)
class JobKind:
    """What a value of `compute` means for the other keys.

    checks           Each raises InputError for settings that do not suit the job.
    keys             Those that have an effect only in the kinds that list them.
    rests_on_forces  Whether its answer is the forces, or is found from them.
    names_states     Whether each of its runs is a named state.
    needs_diffuse    Whether the default basis gets diffuse functions.
    is_for_cells     Whether a solid or the gas may ask for it too.
    """

    checks: tuple[Callable[[Input], None], ...] = ()
    keys: tuple[Key, ...] = ()
    rests_on_forces: bool = False
    names_states: bool = False
    needs_diffuse: bool = False
    is_for_cells: bool = False


_OF_PARTS = (("system", "fragment_charges"), ("system", "fragment_spins"))

JOB_KINDS = {
    "energy": JobKind(is_for_cells=True),
    "atomization": JobKind((check_species, check_parts), _OF_PARTS),
    "ionization": JobKind((check_species,), (("system", "ion_spin"),)),
    "interaction": JobKind(
        checks=(check_species, check_parts),
        keys=(("system", "fragments"), *_OF_PARTS),
        needs_diffuse=True,  # or the fragments would gain from each other's basis
    ),
    # Its states have the same atoms, and may share an active space.
    "excitation": JobKind(keys=(("states",),), names_states=True),
    "forces": JobKind((check_last_stage,), rests_on_forces=True),
    "geometry": JobKind((check_last_stage, check_search), rests_on_forces=True),
}


def kind_of(settings: Input) -> JobKind:
    word = settings.compute
    if word not in JOB_KINDS:
        raise InputError(f"found {show(word)}. {suggest(word, JOB_KINDS)}", ("compute",))
    return JOB_KINDS[word]


def has_named_states(settings: Input) -> bool:
    return kind_of(settings).names_states or bool(settings.system and settings.system.names_a_state)
