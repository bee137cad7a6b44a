"""What the input knows of each kind of job. A new value of `compute` is one row here."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.values import show, suggest
from pyqmc_mpi.input.location import ORBITALS_KEY, Key
from pyqmc_mpi.input.schema import Input, OptimizeStage, SystemInput

_OF_PARTS = (("system", "fragment_charges"), ("system", "fragment_spins"))
_OF_ONE_SPECIES = (
    ("system", "irrep"),
    ("system", "root"),
    ("start_from",),
    ("wavefunction", "file"),
    *((*ORBITALS_KEY, name) for name in ("file", "slater", "active_space")),
)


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


def _check_parts(settings: Input) -> None:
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


def _check_species(settings: Input) -> None:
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


def _check_last_stage(settings: Input) -> None:
    if settings.stages and isinstance(settings.stages[-1], OptimizeStage):
        message = f"`compute: {settings.compute}` needs a `vmc` or `dmc` stage at the end."
        raise InputError(message, ("stages",))


def _check_search(settings: Input) -> None:
    if settings.system and (settings.system.root or 1) > 1:
        raise InputError(
            "a search follows only the lowest state of a spin and irrep. Name it by its `irrep`.",
            ("system", "root"),
        )
    if settings.wavefunction.orbitals.slater:
        message = "a search for a geometry needs Gaussian orbitals, for its Hessian."
        raise InputError(message, ("compute",))
    if settings.has_stored_orbitals and not optimises_orbitals(settings):
        raise InputError(
            "stored orbitals suit one geometry only, so each step must optimise them. Add a stage "
            "`optimize` that leaves out `parameters`, or lists `orbitals`.",
            ("stages",),
        )


def optimises_orbitals(settings: Input) -> bool:
    """For an input that rests on forces. Its automatic stages always do."""
    return settings.stages is None or any(
        isinstance(stage, OptimizeStage) and "orbitals" in stage.parameters
        for stage in settings.stages
    )


JOB_KINDS = {
    "energy": JobKind(is_for_cells=True),
    "atomization": JobKind((_check_species, _check_parts), _OF_PARTS),
    "ionization": JobKind((_check_species,), (("system", "ion_spin"),)),
    "interaction": JobKind(
        checks=(_check_species, _check_parts),
        keys=(("system", "fragments"), *_OF_PARTS),
        needs_diffuse=True,  # or the fragments would gain from each other's basis
    ),
    # Its states have the same atoms, and may share an active space.
    "excitation": JobKind(keys=(("states",),), names_states=True),
    "forces": JobKind((_check_last_stage,), rests_on_forces=True),
    "geometry": JobKind((_check_last_stage, _check_search), rests_on_forces=True),
}


def kind_of(settings: Input) -> JobKind:
    word = settings.compute
    if word not in JOB_KINDS:
        raise InputError(f"found {show(word)}. {suggest(word, JOB_KINDS)}", ("compute",))
    return JOB_KINDS[word]


def has_named_states(settings: Input) -> bool:
    return kind_of(settings).names_states or bool(settings.system and settings.system.names_a_state)
