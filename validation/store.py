"""The latest result of each check and benchmark, with the commit that gave it."""

import functools
import hashlib
import json
import subprocess
from pathlib import Path
from typing import NamedTuple

from support.launch import ROOT
from validation.rows import Row

FOLDER = Path(__file__).with_name("results")


class Result(NamedTuple):
    rows: list[Row]
    seconds: float
    commit: str
    fingerprints: dict[str, str]  # the digests of those that a statistical check depends on

    @property
    def failed(self):
        return any(row.passed is False for row in self.rows)


def save(name, result):
    data = result._asdict() | {"rows": [_stated(row) for row in result.rows]}
    text = json.dumps(data, indent=1, ensure_ascii=False, default=lambda number: number.item())
    (FOLDER / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def _stated(row):
    defaults = Row._field_defaults
    return {k: v for k, v in row._asdict().items() if k not in defaults or v != defaults[k]}


def load(name):
    """None if it has never been run."""
    path = FOLDER / f"{name}.json"
    if not path.exists():
        return None
    data = json.loads(path.read_text(encoding="utf-8"))
    return Result(**data | {"rows": [Row(**row) for row in data["rows"]]})


def commit():
    """With a + if the package has changed since."""
    try:
        changed = _git("status", "--porcelain", "pyqmc_mpi")
        return _git("rev-parse", "--short=7", "HEAD") + ("+" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def _git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


@functools.cache
def runs_folder():
    """For the runs of a long benchmark, which then resumes. Other code gets another folder."""
    source = b"".join(path.read_bytes() for path in sorted((ROOT / "pyqmc_mpi").rglob("*.py")))
    return ROOT / "validation" / "runs.out" / hashlib.sha256(source).hexdigest()[:12]
