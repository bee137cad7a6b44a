"""From the input of a search to the inputs of its steps."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import Source, input_yaml
from pyqmc_mpi.input.begun import as_begun
from pyqmc_mpi.input.dump import given_keys
from pyqmc_mpi.input.force_rules import optimises_orbitals
from pyqmc_mpi.input.schema import DmcStage, Input, Stage, VmcStage, WavefunctionInput
from pyqmc_mpi.input.schema.stages import to_stage
from pyqmc_mpi.runs.changes import FIX, check_unchanged, comparable
from pyqmc_mpi.runs.plan import full_optimisation
from pyqmc_mpi.runs.preparation import choose_seed, seed_of_part
from pyqmc_mpi.setup.ecp import heavy_without_ecp
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from pyqmc_mpi.storage.geometry_file import Search, Step
from pyqmc_mpi.storage.trial_file import WAVEFUNCTION_NAME, holds_trial, read_trial, write_trial
from pyqmc_mpi.system import Floats
from pyqmc_mpi.version import __version__
from pyqmc_mpi.wavefunction.trial import Trial, carried_to

_DEFAULT_TARGET = 4e-3  # bohr
_FIRST_FORCE_ERROR = 2e-3  # hartree/bohr
_HESSIAN_ERROR = 0.2  # of a Hartree-Fock stiffness, at the true geometry
CARRIED_NAME = "wavefunction.start.h5"


def new_search(source: Source, folder: Path) -> Search:
    """Its first step has no `positions` yet, since they may be in a file."""
    settings = source.settings
    stages, target = _stages_and_target(settings)
    given = comparable(settings, folder)
    search = Search(
        __version__, settings.title, choose_seed(settings), source.text, given, stages, target
    )
    search.hessian_error = _HESSIAN_ERROR
    add_first_step(settings, search, np.zeros((0, 3)))
    return search


def resumed_search(source: Source, stored: Search, folder: Path) -> Search:
    """The target may change. Other stages would give forces that cannot be averaged with these."""
    settings = as_begun(source.settings, stored.given, stored_spin(stored.steps[0], folder))
    check_unchanged(settings, stored.given, stored.seed, folder)
    stages, target = _stages_and_target(settings)
    if stages != stored.stages:
        raise InputError(f"the search in {folder} has other stages. {FIX}", ("stages",))
    return replace(
        stored, version=__version__, title=settings.title, text=source.text, target_error=target
    )


def _stages_and_target(settings: Input) -> tuple[list[dict[str, Any]] | None, float | None]:
    if settings.stages is None:
        return None, settings.target_error or _DEFAULT_TARGET
    stages = [given_keys(stage) for stage in settings.stages]
    (last,) = stages[-1].values()
    return stages, last.pop("target_error", None)


def check_searchable(trial: Trial) -> None:
    obstacles = {
        "two or more atoms": len(trial.system.atoms) == 1,
        "atoms that are not ghosts": any(atom.ghost for atom in trial.system.atoms),
        "Gaussian orbitals, for its Hessian": trial.expansion.slater_type,
        "the lowest state of a spin and irrep": bool(trial.lower),
    }
    for need, is_unmet in obstacles.items():
        if is_unmet:
            raise InputError(f"a search for a geometry needs {need}.", ("compute",))


def stored_spin(step: Step, folder: Path) -> int | None:
    """That of its run; None if that has not begun."""
    tree = peek_checkpoint(step.folder(folder))
    return tree["trial"]["system"]["up"] - tree["trial"]["system"]["down"] if tree else None


def add_first_step(settings: Input, search: Search, positions: Floats) -> Step:
    """Of the search, or after a saddle point: nothing is known yet of the forces there."""
    return add_step(settings, search, positions, _FIRST_FORCE_ERROR, is_rough=search.stages is None)


def carries_wave_function(settings: Input, step: Step) -> bool:
    """Whether it starts from that of the step before. A lower symmetry gets new orbitals."""
    is_renewed = step.leaves_saddle and not settings.has_stored_orbitals
    return step.number > 1 and optimises_orbitals(settings) and not is_renewed


def add_step(
    settings: Input, search: Search, positions: Floats, force_error: float, is_rough: bool
) -> Step:
    """A rough step ends with VMC. Stages that have no target run as they stand."""
    target = float(f"{np.clip(force_error, 1e-9, 1.0):.3g}")
    if search.stages is None:
        last = [VmcStage(target_error=target)] if is_rough else [DmcStage(target_error=target)]
        stages = [given_keys(stage) for stage in (full_optimisation(settings, target), *last)]
    else:
        ((kind, keys),) = search.stages[-1].items()
        own = {"target_error": target} if search.target_error else {}
        stages = [*search.stages[:-1], {kind: keys | own}]
    search.steps.append(Step(len(search.steps) + 1, positions.tolist(), stages, is_rough))
    return search.steps[-1]


def carry_wave_function(origin: Path, positions: Floats, destination: Path) -> None:
    """Write that of the run in the folder `origin`, moved to `positions`, for another run."""
    trial = carried_to(read_trial(origin / WAVEFUNCTION_NAME), positions)
    if holds_trial(destination / CARRIED_NAME, trial):
        return  # a run that began with this file knows it by its hash
    destination.mkdir(parents=True, exist_ok=True)
    write_trial(destination / CARRIED_NAME, trial)


def step_source(
    source: Source, search: Search, step: Step, folder: Path, spin: int | None = None
) -> Source:
    """The input of an ordinary run. Errors in it point to the lines of the search's input.

    A later step needs the `spin` of those before it, since the default may differ at its geometry.
    """
    stages = [stage for entry in step.stages if isinstance(stage := to_stage(entry), Stage)]
    own = {
        "compute": "forces",
        "title": f"{search.title or 'Geometry'}, step {step.number}",
        "seed": seed_of_part(search.seed, f"step {step.number}"),
        "stages": stages,
        "target_error": None,
    }
    settings = as_begun(source.settings, search.given).model_copy(update=own)
    if step.number == 1:
        return replace(source, settings=settings, text=input_yaml(settings))
    if carries_wave_function(source.settings, step):
        settings = _with_stored_function(settings, step.folder(folder).absolute() / CARRIED_NAME)
    else:
        settings = _with_atoms_at(settings, step.positions, spin)
    return Source(settings, input_yaml(settings), (), source.locations)


def _with_stored_function(settings: Input, path: Path) -> Input:
    wavefunction = WavefunctionInput().model_copy(update={"file": path})
    replaced = {"system": None, "start_from": None, "accuracy": "standard"}
    return settings.model_copy(update=replaced | {"wavefunction": wavefunction})


def _with_atoms_at(settings: Input, positions: list[list[float]], spin: int | None) -> Input:
    """For a new SCF. It states the spin and the cores, which the first step has settled."""
    system = settings.system
    assert system is not None and system.atoms is not None
    pairs = zip(system.atoms, positions, strict=True)
    atoms = [atom.model_copy(update={"position": tuple(position)}) for atom, position in pairs]
    ecp = system.ecp
    if isinstance(ecp, dict):
        ecp = ecp | dict.fromkeys(heavy_without_ecp(system), "none")
    keys = {"atoms": atoms, "spin": system.spin if spin is None else spin, "ecp": ecp}
    return settings.model_copy(update={"system": system.model_copy(update=keys)})


def resolved_yaml(settings: Input, search: Search) -> str:
    """An input that repeats the search. Each step's own lists the choices made for it."""
    chosen = as_begun(settings, search.given).model_copy(update={"seed": search.seed})
    if settings.stages is None:
        return input_yaml(chosen, target_error=search.target_error)
    return input_yaml(chosen, stages=[given_keys(stage) for stage in settings.stages])
