"""The checkpoint of a search for a geometry: its steps, each of which is an ordinary run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyqmc_mpi.storage.job_file import load_job, save_job

SEARCH_NAME = "checkpoint.geometry.json"
STEPS_FOLDER = "steps"
_FORMAT_VERSION = 2


@dataclass
class Step:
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

    def folder(self, job_folder: Path) -> Path:
        return job_folder / STEPS_FOLDER / f"{self.number:02d}"


@dataclass
class Search:
    """`given` and `text` are as in the checkpoint of a run.

    stages         those of the input, without the last one's target; None if it has none
    target_error   in bohr; None if the stages are to run as they stand
    hessian_error  the relative error of a stiffness that the error bars allow for; 0 in format 1
    """

    version: str
    title: str
    seed: int
    text: str
    given: dict[str, Any]
    stages: list[dict[str, Any]] | None
    target_error: float | None
    steps: list[Step] = field(default_factory=list)
    status: str = "running"
    warnings: list[str] = field(default_factory=list)
    hessian_error: float = 0.0


def save_search(folder: Path, search: Search) -> None:
    save_job(folder / SEARCH_NAME, _FORMAT_VERSION, search)


def _from_data(data: dict[str, Any]) -> Search:
    steps = [Step(**one) for one in data.pop("steps")]
    return Search(steps=steps, **data)


def load_search(folder: Path) -> Search | None:
    """None if the folder holds no search for a geometry."""
    return load_job(
        folder / SEARCH_NAME,
        _FORMAT_VERSION,
        _from_data,
        f"The runs in {folder / STEPS_FOLDER} are unaffected, and a new search can take the last "
        "one as its `start_from`.",
    )
