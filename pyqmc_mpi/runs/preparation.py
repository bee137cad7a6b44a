"""From an input to the state of a new run. Reads files, and writes none."""

import gc
import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.observables.periodic import StructureFactor
from pyqmc_mpi.input import Source
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.implied import all_parameters, optimises_everything
from pyqmc_mpi.input.schema import (
    Input,
    ObservablesInput,
    OptimizeStage,
    Stage,
)
from pyqmc_mpi.input.system_rules import check_for_system, observables_in_cell
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.parallel.node import Node, borrowed_cores
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs import plan
from pyqmc_mpi.runs.agreement import check_same_system, unused_state_warnings
from pyqmc_mpi.runs.changes import comparable
from pyqmc_mpi.runs.parameter_noise import with_enough_samples
from pyqmc_mpi.runs.parent import load_parent, parent_warnings
from pyqmc_mpi.runs.populations import with_default_walkers, with_populations
from pyqmc_mpi.runs.starting_function import starting_function
from pyqmc_mpi.runs.state import INHERITED, RunState, populations_from
from pyqmc_mpi.runs.timesteps import with_begun_timesteps
from pyqmc_mpi.sampling.start import starting_pool
from pyqmc_mpi.setup import TrialDeterminants, build_determinants
from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.storage.trial_file import read_trial
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

_SEED_BITS = 53  # exact in any JSON


def new_state(
    world: World, source: Source, folder: Path, built: TrialDeterminants | None = None
) -> RunState:
    """Collective. Any SCF runs on rank 0, with the cores of the other ranks on its node.

    `built` is what the input's orbitals come to, if a job has found that already.
    """
    parent = load_parent(world, source.settings.start_from)
    tree = parent.tree if parent else None
    node = world.node()
    state = world.on_root(lambda: _prepare(source, tree, folder, node, built))
    if parent and (populations := populations_from(world, parent.tree, parent.walkers)):
        state.populations[INHERITED] = populations[max(populations)]
    return state


def _prepare(
    source: Source, parent: Tree | None, folder: Path, node: Node, built: TrialDeterminants | None
) -> RunState:
    settings = source.settings
    wavefunction = source.settings.wavefunction
    warnings = list(source.warnings)
    energy = None
    electronic_state = parent["state"] if parent else None
    if parent or wavefunction.file:
        trial, description = _stored_trial(settings, parent)
        pool = starting_pool(trial)
    else:
        if built is None:
            with borrowed_cores(node) as threads:
                built = build_determinants(settings.system, wavefunction.orbitals, threads)
        built = replace(built, untruncated=None)
        check_for_system(settings, built.system)
        gc.collect()  # PySCF's objects refer to each other, and would keep their integrals
        trial, pool = starting_function(built, wavefunction)
        description = built.description
        energy = built.energy
        electronic_state = dict(built.state) if built.state else None
        warnings += built.warnings
        wavefunction = wavefunction.model_copy(update={"orbitals": built.resolved})
    warnings += unused_state_warnings(source, trial.system)
    warnings += _cusp_warnings(trial)
    seed = choose_seed(settings)
    stages = resolve_stages(settings, trial)
    choices = {"seed": seed, "wavefunction": wavefunction, "stages": stages, "target_error": None}
    if parent:
        warnings += parent_warnings(parent, stages, warnings)
    if trial.system.boundary.is_periodic:  # which a file may have shown only now
        choices["observables"] = wanted = observables_in_cell(settings)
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
    if parent:
        trial = RunState.from_tree(parent, settings).trial_at(len(parent["stages"]))
    else:
        trial = read_trial(settings.wavefunction.file or Path())
    check_same_system(settings.system, trial.system)
    check_for_system(settings, trial.system)
    return trial, f"from {settings.start_from or settings.wavefunction.file}"


def resolve_stages(settings: Input, trial: Trial, begun: Sequence[Stage] = ()) -> list[Stage]:
    """The stages with every choice made, checked against the wave function.

    Those that have `begun` keep their walkers and time steps, whatever the defaults are now.
    """
    stages = settings.stages or plan.automatic_stages(settings, _needs_optimising(settings, trial))
    stages = [
        plan.keeping_pockets(stage, trial) for stage in with_populations(stages, trial.system)
    ]
    for index, (stage, old) in enumerate(zip(stages, begun, strict=False)):
        if type(stage) is type(old) and not isinstance(old.walkers, list):
            kept = with_default_walkers(stage, old.walkers)
            stages[index] = with_begun_timesteps(kept, old, trial.system)
    stages = [plan.resolve_stage(stage, k, trial) for k, stage in enumerate(stages)]
    if optimises_everything(settings):
        stages = [_without_absent_parameters(stage, trial) for stage in stages]
    for index, stage in enumerate(stages):
        if isinstance(stage, OptimizeStage):
            _check_parameters(stage, index, trial)
    stages = with_enough_samples(stages, begun, trial, kind_of(settings).rests_on_forces)
    if settings.observables:
        build_observables(trial.system, settings.observables.model_dump(), vmc=True)
    return stages


def _needs_optimising(settings: Input, trial: Trial) -> bool:
    if optimises_everything(settings):
        return choose_parameters(trial, all_parameters(settings)).count > 0
    stored = bool(settings.start_from or settings.wavefunction.file)
    return not stored and any(term.parameters.size for term in trial.jastrow.values())


def _without_absent_parameters(stage: Stage, trial: Trial) -> Stage:
    """A species may have a single CSF, as a hydrogen atom has."""
    if not isinstance(stage, OptimizeStage):
        return stage
    present = [kind for kind in stage.parameters if choose_parameters(trial, [kind]).count]
    return stage.model_copy(update={"parameters": present or stage.parameters})


def _check_parameters(stage: OptimizeStage, index: int, trial: Trial) -> None:
    needs = {
        "jastrow": "a Jastrow factor with free parameters",
        "csf": "two or more CSFs",
        "orbitals": "virtual orbitals of the same symmetry as occupied ones",
        "exponents": "Slater orbitals",
    }
    for kind in stage.parameters:
        if not choose_parameters(trial, [kind]).count:
            message = f"optimising `{kind}` needs {needs[kind]}, and this wave function has none."
            raise InputError(message, ("stages", index, "optimize", "parameters"))
