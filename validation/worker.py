"""Performs one check."""

import importlib
import time
import traceback

from support.launch import own_session_folder
from validation.rows import Row


def perform(name):
    """One check's rows and seconds, in a process of its own."""
    module, function = name.split(".")
    begun = time.monotonic()
    try:
        with own_session_folder():
            rows = list(getattr(importlib.import_module(f"validation.{module}"), function)())
    except Exception as error:
        traceback.print_exc()
        rows = [Row(name, "runs", f"{type(error).__name__}: {error}", False)]
    return rows, time.monotonic() - begun
