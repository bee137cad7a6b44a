"""Performs one check."""

import importlib
import time
import traceback

from support.launch import own_session_folder
from validation import store
from validation.rows import CannotRunError, Row


def perform(name):
    """One check's Result, in a process of its own. Raises CannotRunError."""
    module, function = name.split(".")
    origin = store.commit(), store.kernel_digest()
    begun = time.monotonic()
    try:
        with own_session_folder():
            rows = list(getattr(importlib.import_module(f"validation.{module}"), function)())
    except CannotRunError:
        raise
    except Exception as error:
        traceback.print_exc()
        rows = [Row(name, "runs", f"{type(error).__name__}: {error}", False)]
    if not rows:
        raise CannotRunError("it found nothing to check")
    rows = [row._replace(passed=bool(row.passed)) for row in rows]
    return store.Result(rows, round(time.monotonic() - begun), *origin)
