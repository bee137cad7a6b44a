"""From an input to the state of a new run. Reads files, and writes none."""

import gc
import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.observables.periodic import StructureFactor
from pyqmc_mpi.input import Source
from pyqmc_mpi.input.implied import all_parameters, optimises_everything
from pyqmc_mpi.input.schema import Input, ObservablesInput, Stage
from pyqmc_mpi.input.system_rules import rules_of
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.parallel.node import Node, borrowed_cores
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.agreement import unused_state_warnings
from pyqmc_mpi.runs.changes import comparable
from pyqmc_mpi.runs.cluster import Layout
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.runs.matter import matter_of
from pyqmc_mpi.runs.memory import check_memory, check_memory_of_cell
from pyqmc_mpi.runs.parent import load_parent, parent_trial, parent_warnings
from pyqmc_mpi.runs.plan import automatic_stages
from pyqmc_mpi.runs.plane_waves import plane_wave_determinants
from pyqmc_mpi.runs.spin_observables import with_spin_observables
from pyqmc_mpi.runs.stages import resolved_stages, runners_of
from pyqmc_mpi.runs.starting_function import starting_function
from pyqmc_mpi.runs.state import INHERITED, RunState, populations_from
from pyqmc_mpi.sampling.start import starting_pool
from pyqmc_mpi.setup import TrialDeterminants, build_determinants, supported_system
from pyqmc_mpi.setup.determinants import Say
from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.storage.trial_file import read_trial
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

_SEED_BITS = 53  # exact in any JSON
_OF_MEAN_FIELD = "mean_field_energy", "twist_excess"


def admitted_state(launch: Launch, task: Task, layout: Layout | None) -> RunState:
    """That of a new run, which is refused as early as can be if it cannot go well. Collective.

    With no `layout`, the run is for another machine's memory.
    """
    world = launch.world
    settings = task.source.settings
    world.on_root(lambda: check_before_orbitals(settings, layout))
    built = task.determinants or plane_wave_determinants(launch, task)
    state = new_state(world, task.source, task.folder, built, launch.log.say)
    trial = state.trial

    def check() -> None:
        matter_of(trial.system).check_twist(settings, state)
        if layout:
            check_memory(state, layout)
        if task.check:
            task.check(trial)

    world.on_root(check)
    return state


def check_before_orbitals(settings: Input, layout: Layout | None) -> None:
    given = settings.system
    if settings.has_stored_orbitals or not (given and matter_of(given).is_checked_first):
        return
    system = supported_system(given, settings.wavefunction.orbitals)
    if layout:
        check_memory_of_cell(settings, system, layout)


def new_state(
    world: World,
    source: Source,
    folder: Path,
    built: TrialDeterminants | None = None,
    say: Say = lambda _: None,
) -> RunState:
    """Collective. Any SCF runs on rank 0, with the cores of the other ranks on its node.

    `built` is what the input's orbitals come to, if a job or the plane-wave SCF has found that.
    """
    parent = load_parent(world, source.settings.start_from)
    tree = parent.tree if parent else None
    node = world.node()
    state = world.on_root(lambda: _prepare(source, tree, folder, node, built, say))
    if parent and (populations := populations_from(world, parent.tree, parent.walkers)):
        state.populations[INHERITED] = populations[max(populations)]
    return state


def _prepare(
    source: Source,
    parent: Tree | None,
    folder: Path,
    node: Node,
    built: TrialDeterminants | None,
    say: Say,
) -> RunState:
    settings = source.settings
    wavefunction = source.settings.wavefunction
    warnings = list(source.warnings)
    energy = None
    mean_field: Tree = {name: (parent or {}).get(name) for name in _OF_MEAN_FIELD}
    electronic_state = parent["state"] if parent else None
    if parent or wavefunction.file:
        trial, description = _stored_trial(settings, parent)
        pool = starting_pool(trial)
    else:
        if built is None:
            with borrowed_cores(node) as threads:
                built = build_determinants(settings.system, wavefunction.orbitals, threads, say)
        built = replace(built, untruncated=None)
        rules_of(built.system).check_supported(settings)
        gc.collect()  # PySCF's objects refer to each other, and would keep their integrals
        trial, pool = starting_function(built, wavefunction)
        description = built.description
        energy = built.energy
        mean_field = {name: getattr(built, name) for name in _OF_MEAN_FIELD}
        electronic_state = dict(built.state) if built.state else None
        warnings += built.warnings
        wavefunction = wavefunction.model_copy(update={"orbitals": built.resolved})
    warnings += unused_state_warnings(source, trial.system)
    warnings += _cusp_warnings(trial)
    seed = choose_seed(settings)
    stages = resolve_stages(settings, trial)
    choices = {"seed": seed, "wavefunction": wavefunction, "stages": stages, "target_error": None}
    if parent:
        optimises = any(stage.CHANGES_FUNCTION for stage in runners_of(settings, stages))
        warnings += parent_warnings(parent, optimises, warnings)
    # Only now may a file have shown the kind of the system, and so its default observables.
    wanted = rules_of(trial.system).observables(settings)
    choices["observables"] = with_spin_observables(wanted, settings.system, trial)
    warnings += _structure_factor_warnings(wanted, trial.system)
    return RunState(
        text=source.text,
        given=comparable(settings, folder),
        resolved=settings.model_copy(update=choices),
        trial=trial,
        pool=pool,
        description=description,
        determinant_energy=energy,
        warnings=warnings,
        electronic_state=electronic_state,
        **mean_field,
    )


def choose_seed(settings: Input) -> int:
    return secrets.randbits(_SEED_BITS) if settings.seed is None else settings.seed


def seed_of_part(seed: int, name: str) -> int:
    """The errors of a job's runs are taken as independent, so no two may share random numbers."""
    digest = hashlib.sha256(f"{seed} {name}".encode()).digest()
    return int.from_bytes(digest) % (1 << _SEED_BITS)


def _cusp_warnings(trial: Trial) -> list[str]:
    if not trial.lacks_nuclear_cusps:
        return []
    return [
        "without nuclear cusps the local energy diverges at the nuclei, so a short run tends to "
        "give too high an energy and too small an error bar"
    ]


def _structure_factor_warnings(wanted: ObservablesInput | None, system: System) -> list[str]:
    if not (wanted and wanted.structure_factor) or StructureFactor(system).size:
        return []
    return [
        "all wave vectors of this cell are Bragg vectors of its crystal, so the run gives no S(k) "
        "and no corrections for its size. A `supercell` would"
    ]


def _stored_trial(settings: Input, parent: Tree | None) -> tuple[Trial, str]:
    path = settings.start_from or settings.wavefunction.file or Path()
    trial = parent_trial(parent, path) if parent else read_trial(path)
    rules_of(trial.system).check_supported(settings)
    if settings.system:
        matter_of(settings.system).check_same(settings.system, trial.system)
    return trial, f"from {path}"


def resolve_stages(settings: Input, trial: Trial, begun: Sequence[Stage] = ()) -> list[Stage]:
    """The stages with every choice made, checked against the wave function.

    Those that have `begun` keep their walkers and time steps, whatever the defaults are now.
    """
    given = settings.stages or automatic_stages(settings, _needs_optimising(settings, trial))
    stages = resolved_stages(runners_of(settings, given), trial, begun)
    if settings.observables:
        build_observables(trial.given_cell, settings.observables.model_dump(), vmc=True)
    return stages


def _needs_optimising(settings: Input, trial: Trial) -> bool:
    if optimises_everything(settings):
        return choose_parameters(trial, all_parameters(settings)).count > 0
    stored = bool(settings.start_from or settings.wavefunction.file)
    return not stored and any(term.parameters.size for term in trial.jastrow.values())
