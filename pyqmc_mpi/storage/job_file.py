"""The small JSON checkpoint of a job that is made of several runs."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.storage.atomic import write_text

_Job = TypeVar("_Job")


def save_job(path: Path, version: int, job: Any) -> None:
    """`job` is a dataclass of plain data."""
    write_text(path, json.dumps({"format_version": version, **asdict(job)}, indent=1) + "\n")


def load_job(
    path: Path, version: int, build: Callable[[dict[str, Any]], _Job], if_damaged: str
) -> _Job | None:
    """None if there is no such file. `if_damaged` tells the user what is left."""
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        if data.pop("format_version") > version:
            raise RunError(f"{path} was written by a later version. Upgrade pyqmc_mpi.")
        return build(data)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise RunError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise RunError(f"{path} is damaged. {if_damaged}") from error
