"""The small JSON checkpoint of a job, checkpoint.NAME.json. It holds the job's plan."""

import json
from pathlib import Path
from typing import Any

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.storage.atomic import write_text

_FORMAT_VERSION = 2
_CHILDREN = {"checkpoint.reaction.json": "species", "checkpoint.geometry.json": "steps"}


def job_file_in(folder: Path) -> Path | None:
    """None if the folder holds no job."""
    return min(folder.glob("checkpoint.*.json"), default=None)


def children_folder(job_file: Path) -> Path:
    """That in which each child of the job has its own."""
    return job_file.with_name(_CHILDREN.get(job_file.name, "runs"))


def save_plan(path: Path, plan: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format_version": _FORMAT_VERSION, **plan}, indent=1) + "\n")


def load_plan(path: Path) -> dict[str, Any]:
    try:
        plan: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        if plan.pop("format_version") > _FORMAT_VERSION:
            raise RunError(f"{path} was written by a later version. Upgrade pyqmc_mpi.")
    except OSError as error:
        raise RunError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(path) from error
    return plan


def damaged(path: Path) -> RunError:
    return RunError(
        f"{path} is damaged. The runs in {children_folder(path)} are unaffected: `python -m "
        "pyqmc_mpi.analyze` can take their difference, and a new job can `start_from` one."
    )
