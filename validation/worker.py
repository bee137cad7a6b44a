"""Performs one check."""

import importlib
import os
import tempfile
import time
import traceback

from validation.rows import Row


def perform(name):
    """One check's rows and seconds, in a process of its own."""
    module, function = name.split(".")
    # Open MPI's lone processes would share one session folder, and the first to end removes it.
    session, begun = tempfile.TemporaryDirectory(), time.monotonic()
    os.environ.update(OMPI_MCA_orte_tmpdir_base=session.name)
    try:
        rows = list(getattr(importlib.import_module(f"validation.{module}"), function)())
    except Exception as error:
        traceback.print_exc()
        rows = [Row(name, "runs", f"{type(error).__name__}: {error}", False)]
    session.cleanup()
    return rows, time.monotonic() - begun
