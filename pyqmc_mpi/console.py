"""What both command lines need of the terminal."""

import io
import sys


def tolerate_any_text() -> None:
    """Batch jobs often run in an ASCII locale, where a title with an accent must not end them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
