"""The output folder: who may write it, and what goes in it."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.input import input_yaml
from pyqmc_mpi.parallel import slurm
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.results import files
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.results.xyz import FORCES_NAME, GEOMETRY_NAME, is_foreign
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.storage.atomic import write_text
from pyqmc_mpi.storage.checkpoint import CURRENT_NAME, PREVIOUS_NAME, Tree
from pyqmc_mpi.storage.job_file import children_folder, job_file_in
from pyqmc_mpi.storage.lock import FolderLock
from pyqmc_mpi.storage.orbital_file import ORBITALS_NAME, keep_orbitals
from pyqmc_mpi.storage.trial_file import WAVEFUNCTION_NAME, write_trial
from pyqmc_mpi.wavefunction.trial import Trial

RESOLVED_NAME = "input.resolved.yaml"
_STARTER_NAME = ".started_afresh_by"
_OUTPUT_PATTERNS = (
    CURRENT_NAME,
    PREVIOUS_NAME,
    ORBITALS_NAME,
    WAVEFUNCTION_NAME,
    RESOLVED_NAME,
    files.REPORT_NAME,
    *files.PATTERNS,
)


def has_checkpoint(folder: Path) -> bool:
    return (folder / CURRENT_NAME).exists() or (folder / PREVIOUS_NAME).exists()


@contextlib.contextmanager
def claimed(world: World, folder: Path) -> Iterator[None]:
    """Make the folder, and keep other jobs out of it. Collective."""
    lock = FolderLock(folder)

    def claim() -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the output folder {folder}: {error.strerror}."
            ) from error
        lock.acquire()

    world.on_root(claim)
    try:
        yield
    finally:
        lock.release()


def _output_files(folder: Path) -> list[Path]:
    patterns = list(_OUTPUT_PATTERNS)
    if job_file := job_file_in(folder):  # or else a folder of that name is the user's own
        patterns += [children_folder(job_file).name, job_file.name]
    patterns += [name for name in (FORCES_NAME, GEOMETRY_NAME) if not is_foreign(folder / name)]
    return [path for pattern in patterns for path in folder.glob(pattern)]


def was_started_afresh_by_this_job(folder: Path) -> bool:
    """SLURM repeats the command of a job that it requeues, and `--fresh` must hold only once."""
    with contextlib.suppress(OSError):
        return slurm.was_requeued() and (folder / _STARTER_NAME).read_text() == slurm.job_id()
    return False


def refuse_to_set_aside(folder: Path, inputs: Sequence[Path]) -> None:
    """`--fresh` would move such a file, and the new run would write another in its place."""
    outputs = {path.resolve() for path in _output_files(folder)}
    for path in inputs:
        real = path.resolve()
        if outputs & {real, *real.parents, real / CURRENT_NAME}:
            raise InputError(
                f"The new run reads {path}, which --fresh would set aside with the old run. "
                "Copy it to another place and name the copy, or use another --output."
            )


def start_afresh(folder: Path) -> Path | None:
    """Move an earlier run's files into a new subfolder. Returns it, or None if there are none."""
    try:
        previous = _set_aside(folder)
        if job := slurm.job_id():
            write_text(folder / _STARTER_NAME, job)
    except OSError as error:
        raise RunError(f"Cannot start afresh in {folder}: {error.strerror}.") from error
    return previous


def _set_aside(folder: Path) -> Path | None:
    if not (outputs := _output_files(folder)):
        return None
    candidates = (folder / f"previous-{k}" for k in itertools.count(1))
    previous = next(path for path in candidates if not path.exists())
    previous.mkdir()
    for path in outputs:
        path.rename(previous / path.name)
    return previous


def refuse_other_outputs(folder: Path) -> None:
    """For a job that has found no checkpoint of its own kind."""
    # The orbitals are written just before the first checkpoint, so a kill may leave them alone.
    if not (outputs := [path for path in _output_files(folder) if path.name != ORBITALS_NAME]):
        return
    held = f"{outputs[0].name} but no checkpoint to go on from"
    if has_checkpoint(folder) or job_file_in(folder):
        held = "a run with another value of `compute` or `twists`"
    raise InputError(
        f"{folder} holds {held}. Use --fresh, which sets the old files aside, or another --output."
    )


def refuse_obstacles(folder: Path, *names: str) -> None:
    """A job must neither overwrite the user's files of these names, nor take them for its own."""
    for path in (folder / name for name in names):
        if is_foreign(path):
            raise InputError(f"{path} is in the way. Move it, or use another --output.")


@contextlib.contextmanager
def writing_results(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # HDF5 reports a full disk as either
        raise RunError(f"Cannot write the results in {folder}: {error}") from error


class RunFiles:
    """A run's files beside its checkpoints, for rank 0. A large one is written only if new."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._has_kept_orbitals = False
        self._written: Trial | None = None

    def keep_orbitals(self, trial: Trial) -> None:
        """It must precede a checkpoint, which is of no use without them."""
        if not (self._has_kept_orbitals and (self.folder / ORBITALS_NAME).exists()):
            with writing_results(self.folder):
                keep_orbitals(self.folder, trial)
        self._has_kept_orbitals = True

    def write_outputs(self, state: RunState, tree: Tree) -> Summary:
        """Each can be made again from the checkpoint. Gives the results written."""
        folder = self.folder
        trial = state.trial_at(len(state.stages))
        with writing_results(folder):
            write_text(folder / RESOLVED_NAME, input_yaml(state.resolved))
            if trial is not self._written or not (folder / WAVEFUNCTION_NAME).exists():
                write_trial(folder / WAVEFUNCTION_NAME, trial)
                self._written = trial
            summary = Summary(tree, folder=folder)
            files.write_results(folder, summary)
        return summary
