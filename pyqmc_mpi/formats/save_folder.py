"""Finds Quantum ESPRESSO's folder PREFIX.save from whichever part of its output is named."""

import re
from pathlib import Path

DESCRIPTION = "data-file-schema.xml"
OLD_DESCRIPTION = "data-file.xml"
WAVE_FILE = re.compile(r"wfc(up|dw)?\d+\.(dat|hdf5)")


def save_folders(path: Path) -> list[Path]:
    """For such a folder, a file in it, the PREFIX.xml beside it, or the `outdir` that holds any."""
    if path.is_dir():
        marks = path / DESCRIPTION, path / OLD_DESCRIPTION
        if path.suffix == ".save" or any(mark.exists() for mark in marks):
            return [path]
        return sorted(folder for folder in path.glob("*.save") if folder.is_dir())
    if path.name in (DESCRIPTION, OLD_DESCRIPTION) or WAVE_FILE.fullmatch(path.name):
        return [path.parent] if path.exists() else []
    if path.suffix == ".xml" and path.with_suffix(".save").is_dir():
        return [path.with_suffix(".save")]
    return []
