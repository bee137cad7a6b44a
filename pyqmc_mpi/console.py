"""Text for the terminal, and paths as they are typed there."""

import io
import os
import sys
from pathlib import Path


def counted(count: int, noun: str) -> str:
    """As in "1 rank" and "4 ranks"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def roughly(value: float) -> str:
    """With two significant digits, as in 0.26 and 2200."""
    return f"{float(f'{value:.2g}'):.12g}"


def user_path(path: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder. Path.expanduser would raise for a file named ~something."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def tolerate_any_text() -> None:
    """Batch jobs often run in an ASCII locale, where a title with an accent must not end them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
