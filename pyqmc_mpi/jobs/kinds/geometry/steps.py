"""The steps of a search, and the input of each."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.compute import optimises_orbitals
from pyqmc_mpi.input.dump import given_keys
from pyqmc_mpi.input.schema import DmcStage, Input, VmcStage, WavefunctionInput
from pyqmc_mpi.jobs.job import Plan
from pyqmc_mpi.runs.plan import full_optimisation, stages_from
from pyqmc_mpi.setup.ecp import heavy_without_ecp
from pyqmc_mpi.storage.trial_file import CARRIED_NAME
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import Trial

_DEFAULT_TARGET = 4e-3  # bohr
_FIRST_FORCE_ERROR = 2e-3  # hartree/bohr


class Step(BaseModel):
    """The forces at one geometry.

    number     counts from 1
    positions  (atoms, 3), in bohr
    stages     those of its run, with the keys that were chosen for it
    is_rough   whether it uses a cheaper method than the answer must
    is_done    whether its run has finished, and it has any Hessian that it needs
    hessian    (3 atoms, 3 atoms), in hartree/bohr^2; None where that of an earlier step serves

    A step that `leaves_saddle` follows one at a saddle point, and may have a lower symmetry.
    """

    number: int
    positions: list[list[float]]
    stages: list[dict[str, Any]]
    is_rough: bool
    is_done: bool = False
    hessian: list[list[float]] | None = None
    leaves_saddle: bool = False

    @property
    def name(self) -> str:
        return f"{self.number:02d}"


class SearchPlan(Plan):
    """Its `stages` are those of the input, without the last one's target; None if it has none.

    target_error   in bohr; None if the stages are to run as they stand
    hessian_error  the relative error of a stiffness that the error bars allow for; 0 in format 1
    """

    stages: list[dict[str, Any]] | None = None
    target_error: float | None = None
    steps: list[Step] = Field(default_factory=list)
    hessian_error: float = 0.0

    def add_first_step(self, settings: Input, positions: Floats) -> Step:
        """Of the search, or after a saddle point: nothing is known yet of the forces there."""
        return self.add_step(settings, positions, _FIRST_FORCE_ERROR, is_rough=self.stages is None)

    def add_step(
        self, settings: Input, positions: Floats, force_error: float, is_rough: bool
    ) -> Step:
        """A rough step ends with VMC. Stages that have no target run as they stand."""
        target = float(f"{np.clip(force_error, 1e-9, 1.0):.3g}")
        if self.stages is None:
            last = VmcStage(target_error=target) if is_rough else DmcStage(target_error=target)
            stages = [given_keys(full_optimisation(settings, target)), given_keys(last)]
        else:
            ((kind, keys),) = self.stages[-1].items()
            own = {"target_error": target} if self.target_error else {}
            stages = [*self.stages[:-1], {kind: keys | own}]
        number = len(self.steps) + 1
        step = Step(number=number, positions=positions.tolist(), stages=stages, is_rough=is_rough)
        self.steps.append(step)
        return step


def stages_and_target(settings: Input) -> tuple[list[dict[str, Any]] | None, float | None]:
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


def carries_wave_function(settings: Input, step: Step) -> bool:
    """Whether it starts from that of the step before. A lower symmetry gets new orbitals."""
    is_renewed = step.leaves_saddle and not settings.has_stored_orbitals
    return step.number > 1 and optimises_orbitals(settings) and not is_renewed


def step_input(settings: Input, step: Step, folder: Path, spin: int | None) -> Input:
    """That of an ordinary run in `folder`.

    A later step needs the `spin` of those before it, since the default may differ at its geometry.
    """
    own = {
        "compute": "forces",
        "title": f"{settings.title or 'Geometry'}, step {step.number}",
        "stages": stages_from(step.stages),
        "target_error": None,
    }
    forces = settings.model_copy(update=own)
    if step.number == 1:
        return forces
    if carries_wave_function(settings, step):
        return _with_stored_function(forces, folder.absolute() / CARRIED_NAME)
    return _with_atoms_at(forces, step.positions, spin)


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
