"""Builds the state of a resumed run from its checkpoint and the current input."""

from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.input import Source, read_input
from pyqmc_mpi.input.begun import as_begun
from pyqmc_mpi.input.schema import DmcStage
from pyqmc_mpi.runs.agreement import unused_state_warnings
from pyqmc_mpi.runs.changes import check_setup, check_stages, stored_system
from pyqmc_mpi.runs.cluster import Layout
from pyqmc_mpi.runs.memory import check_memory
from pyqmc_mpi.runs.plan import DEFAULT_TARGET
from pyqmc_mpi.runs.preparation import resolve_stages
from pyqmc_mpi.runs.stages import runners_of
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.storage.orbital_file import with_stored_orbitals


def resumed_state(source: Source, tree: Tree, folder: Path, layout: Layout | None) -> RunState:
    """The state without its walkers.

    Raises InputError if the input changes the physics, or needs more memory than any `layout` has.
    """
    settings = as_begun(source.settings, tree["given"])
    stored = read_input(tree["resolved"], stored_system(tree["given"])).settings
    check_setup(replace(source, settings=settings), tree, folder)
    state = RunState.from_tree(tree, stored)
    _restore_orbitals(state, folder)
    _warn_once(state, unused_state_warnings(source, state.trial.system))
    begun = (stored.stages or [])[: len(state.stages)]
    stages = resolve_stages(settings, state.trial, begun)
    last = (stored.stages or stages)[-1]
    if settings.stages is None and isinstance(last, DmcStage) and last.target_error:
        # Keep the stages that were planned for the first target, and change only the target.
        tighter = last.model_copy(update={"target_error": settings.target_error or DEFAULT_TARGET})
        stages = [*(stored.stages or [])[:-1], tighter]
    for stage in runners_of(settings, stages):
        _warn_once(state, stage.warnings_on_resuming(state.trial.system))
    changeable = {
        name: getattr(settings, name) for name in ("title", "checkpoint_interval", "walltime")
    }
    state.text = source.text
    state.resolved = stored.model_copy(update=changeable | {"stages": stages})
    check_stages(state.resolved, tree, folder)
    if layout:
        check_memory(state, layout)
    return state


def _restore_orbitals(state: RunState, folder: Path) -> None:
    stages = list(state.optimisations.values())
    state.trial, *later = with_stored_orbitals(folder, [state.trial, *(s.trial for s in stages)])
    for stage, trial in zip(stages, later, strict=True):
        stage.trial = trial


def _warn_once(state: RunState, warnings: list[str]) -> None:
    state.warnings = [*state.warnings, *(text for text in warnings if text not in state.warnings)]
