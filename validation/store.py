"""The latest result of each check, with the commit and the kernels that gave it."""

import ast
import functools
import hashlib
import json
import subprocess
from pathlib import Path
from typing import NamedTuple

from support.launch import ROOT
from validation.rows import Row

FOLDER = Path(__file__).with_name("results")
_KERNEL_FOLDERS = ("simd", "wavefunction", "hamiltonian", "sampling", "drivers", "vmc", "dmc")


class Result(NamedTuple):
    rows: list[Row]
    seconds: float
    commit: str
    kernels: str


def save(name, result, folder=FOLDER):
    data = result._asdict() | {"rows": [row._asdict() for row in result.rows]}
    folder.mkdir(exist_ok=True)
    text = json.dumps(data, indent=1, ensure_ascii=False)
    (folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def load(name, folder=FOLDER):
    """None if the check has never been run."""
    path = folder / f"{name}.json"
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
    """For the runs of a long check, which then resumes. Any change to the code gives a new one."""
    return ROOT / "validation" / "runs.out" / kernel_digest(folders=["."])


def kernel_digest(package=ROOT / "pyqmc_mpi", folders=_KERNEL_FOLDERS):
    """Of the code that moves and measures the walkers, less its comments and docstrings."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(_bare_code(path).encode())
    return digest.hexdigest()[:12]


def _bare_code(path):
    """The letters and signs of the code, which do not depend on how a version of Python prints."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return ast.unparse(tree).translate(str.maketrans("", "", "'\"\\"))
