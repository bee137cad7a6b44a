"""Checks that a changed input can still resume its run."""

import hashlib
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.save_folder import DESCRIPTION, save_folders
from pyqmc_mpi.input import Source, dump_input
from pyqmc_mpi.input.begun import StoredSystem
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.storage.checkpoint import Tree

# `seed` and `stages` have checks of their own, against the values that the run chose.
_CHANGEABLE_KEYS = ("title", "seed", "target_error", "stages", "checkpoint_interval", "walltime")
_RUN_LENGTH_KEYS = ("steps", "target_error")
# Left out at their defaults, as in the runs that began before there were such keys.
_LATER_KEYS = ("compute", "accuracy")
# The run goes on with what it has, if the file is gone or the choice is left to the program.
_KEPT_IF_ABSENT = ("file", "forward_time")
# Marks of how a run read its geometry: with the charge and spin on the comment line, and with
# the charges and moments of its atoms too.
_READS_COMMENT_LINE = "reads_comment_line"
_READS_COLUMNS = "reads_columns"
_MARKS = {_READS_COMMENT_LINE: True, _READS_COLUMNS: True}
FIX = "Undo the change, or start again with --fresh or another --output."


def comparable(settings: Input, folder: Path) -> Tree:
    """The keys that fix the physics. A file is replaced by its hash, so a run can be moved."""
    data = {
        key: value for key, value in dump_input(settings).items() if key not in _CHANGEABLE_KEYS
    }
    for key in _LATER_KEYS:
        if data[key] == Input.model_fields[key].default:
            del data[key]
    if settings.observables and not settings.wants_forces:
        del data["observables"]["forces"]  # likewise
    if settings.start_from:
        data["start_from"] = os.path.relpath(settings.start_from, folder)
    return dict(_with_digests(data)) | _MARKS


def stored_system(given: Tree) -> StoredSystem | None:
    """For a run that began before geometries were read as they are now."""
    if _READS_COLUMNS in given or not given.get("system"):
        return None
    return StoredSystem(given["system"], used_fields=_READS_COMMENT_LINE in given)


def _with_digests(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {k: _digest(v) if k == "file" and v else _with_digests(v) for k, v in value.items()}


def _digest(name: str) -> str | None:
    """The hash of a file, or of the files in a folder. None if it cannot be read."""
    try:
        parts = _identifying_files(Path(name))
        states = tuple((part.stat().st_size, part.stat().st_ctime_ns) for part in parts)
        return _hash(parts, states) if parts else None
    except OSError:
        return None  # a resumed run does not need the file, since the checkpoint has its data


def _identifying_files(path: Path) -> tuple[Path, ...]:
    """Each run of pw.x writes its levels and its time into the XML, so that stands for the rest."""
    if folders := save_folders(path):
        return (folders[0] / DESCRIPTION,) if len(folders) == 1 else ()
    return tuple(sorted(path.glob("*.txt"))) if path.is_dir() else (path,)


@lru_cache(maxsize=32)
def _hash(parts: tuple[Path, ...], states: object) -> str:
    """Each run of a job asks again, and a file may have many GB. Other `states` renew the hash."""
    digest = hashlib.sha256()
    for part in parts:
        with part.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return "sha256:" + digest.hexdigest()[:16]


def check_setup(source: Source, tree: Tree, folder: Path) -> None:
    given = tree["given"]
    system = source.settings.system
    stored = tree["trial"]["system"]
    spin = stored["up"] - stored["down"]
    if system and system.spin is not None and given["system"] and given["system"]["spin"] is None:
        given = given | {"system": given["system"] | {"spin": spin}}  # which it had by default
    check_unchanged(source.settings, given, tree["resolved"]["seed"], folder)


def check_unchanged(settings: Input, given: Tree, seed: int, folder: Path) -> None:
    """`given` is what `comparable` gave when the run began, and `seed` is the one that it uses."""
    new = comparable(settings, folder)
    if given.get("system") and new["system"]:
        _compare_atoms_and_state(given["system"], new["system"], folder)
    _compare(given | _MARKS, new, (), folder)
    if settings.seed is not None:
        _compare(seed, settings.seed, ("seed",), folder)


def _compare_atoms_and_state(old: Tree, new: Tree, folder: Path) -> None:
    """These may come from a file, so the message says what to write in the input."""
    keys = [key for key in ("atoms", "charge", "spin", "moments") if old.get(key) != new.get(key)]
    if not keys:
        return
    if "atoms" in keys:
        had = "other atoms"
        fix = "take them from its input.resolved.yaml"
    else:
        had = " and ".join(
            f"no `{key}`" if old.get(key) is None else f"`{key}: {old[key]}`" for key in keys
        )
        fix = "have just that under `system`, and nothing against it in the geometry"
    raise InputError(
        f"the run in {folder} has {had}, and the two cannot be mixed. To resume it, {fix}. "
        "Or start again with --fresh or another --output.",
        ("system", keys[0]),
    )


def check_stages(resolved: Input, tree: Tree, folder: Path) -> None:
    """Stages that have begun may change only in how long they run."""
    stages = dump_input(resolved)["stages"]
    begun = len(tree["stages"])
    if len(stages) < begun:
        raise InputError(
            f"the run in {folder} has already begun {begun} stages. {FIX}", ("stages",)
        )
    for index in range(begun):
        ((kind, old),) = tree["resolved"]["stages"][index].items()
        ((new_kind, new),) = stages[index].items()
        _compare(kind, new_kind, ("stages", index), folder)
        changeable = (
            ("iterations",) if kind == "optimize" and index == begun - 1 else _RUN_LENGTH_KEYS
        )
        for key in (key for key in old if key not in changeable):
            if not (key in ("timestep", "walkers") and extends(old[key], new.get(key))):
                _compare(old[key], new.get(key), ("stages", index, kind, key), folder)


def extends(old: object, new: object) -> bool:
    """Whether a list of time steps or populations has gained members at its end, and no more."""
    head = old if isinstance(old, list) else [old]
    return isinstance(new, list) and len(new) > len(head) and new[: len(head)] == head


def _compare(old: Any, new: Any, key: Key, folder: Path) -> None:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            _compare(old.get(name), new.get(name), (*key, name), folder)
    elif old != new and not (key[-1] in _KEPT_IF_ABSENT and old and new is None):
        was = "other content" if key[-1] == "file" else f"{old!s:.80} here"
        raise InputError(f"the run in {folder} has {was}, and the two cannot be mixed. {FIX}", key)
