"""Writing and reading results.json. Standard library only, so that scripts load results at once."""

import json
from pathlib import Path
from typing import Any

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.storage.atomic import write_text

RESULTS_NAME = "results.json"


def save_results(folder: Path, results: dict[str, Any]) -> None:
    write_text(folder / RESULTS_NAME, json.dumps(results, indent=1, allow_nan=False) + "\n")


def load_results(folder: Path) -> dict[str, Any]:
    path = folder / RESULTS_NAME
    try:
        results = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
    if not isinstance(results, dict) or not results.keys() >= {"status", "format_version"}:
        raise InputError(f"{path} does not hold the results of pyqmc_mpi.")
    return results
