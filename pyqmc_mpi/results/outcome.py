"""What an output folder has come to, whether it holds one run or a job of several."""

import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.results.entries import Entry
from pyqmc_mpi.statistics import Estimate

RESULTS_VERSION = 1


class Outcome(ABC):
    """This is all that a job needs to know of a child, so a child may be a job itself."""

    folder: Path

    @property
    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Its `status`, `title`, `seed` and `version`, and its input as `text` and as `given`."""

    @property
    @abstractmethod
    def answer(self) -> Entry | None:
        """The total energy of the system as given. None until it has finished."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """The reasons to doubt its answers."""

    @property
    @abstractmethod
    def core_seconds(self) -> float: ...

    @property
    @abstractmethod
    def runs(self) -> Sequence[Any]:
        """The summaries of the single runs that its answers rest on."""

    @abstractmethod
    def fields(self) -> dict[str, Any]:
        """The keys of results.json that are particular to its kind."""

    @property
    def status(self) -> str:
        return str(self.stored["status"])

    @property
    def identity(self) -> str:
        """A digest of the input and the seed with which it began."""
        text = json.dumps([self.stored["given"], self.stored["seed"]], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def results(self) -> dict[str, Any]:
        """The content of results.json."""
        stored = self.stored
        answer = self.answer
        results: dict[str, Any] = {"status": self.status, "energy": answer and answer.energy}
        results |= {"warnings": self.warnings} | self.fields()
        results |= {key: stored[key] for key in ("title", "seed", "version")}
        return dict(_json_data(results), format_version=RESULTS_VERSION)


def _json_data(value: Any) -> Any:
    """Results and arrays become mappings and lists, and NaN and infinity become None."""
    if isinstance(value, Estimate):
        value = vars(value)
    elif hasattr(value, "entry"):
        value = value.entry()
    if isinstance(value, dict):
        return {key: _json_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, list | np.ndarray):
        return [_json_data(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
