"""The work that needs MPI, each piece of which gets a process of its own."""

import importlib
import time
import traceback

from support.launch import own_session_folder
from validation import checks, store
from validation.fingerprints import functions, record
from validation.fingerprints.catalog import FINGERPRINTS
from validation.rows import CannotRunError, Row


def take_fingerprints(accept):
    """The quantities that have moved, by fingerprint. With `accept`, their numbers are stored."""
    found = {}
    with own_session_folder():
        if accept:
            functions.store_new_functions()
        for name, fingerprint in FINGERPRINTS.items():
            numbers = fingerprint.take()
            if moved := record.moved(numbers, record.accepted(name), fingerprint.tolerance):
                found[name] = moved
                if accept:
                    record.accept(name, numbers)
    return found


def perform(name):
    """The Result of a check or a benchmark. Raises CannotRunError."""
    module, function = name.split(".")
    origin = store.commit(), checks.digests(name)
    begun = time.monotonic()
    try:
        with own_session_folder():
            rows = list(getattr(importlib.import_module(f"validation.{module}"), function)())
    except CannotRunError:
        raise
    except Exception as error:
        traceback.print_exc()
        rows = [Row(f"It raised {type(error).__name__}", False)]
    if not rows:
        raise CannotRunError("it found nothing to check")
    # A NumPy truth value is not `False`, which is how a failure is told from no verdict.
    rows = [row if row.passed is None else row._replace(passed=bool(row.passed)) for row in rows]
    return store.Result(rows, round(time.monotonic() - begun), *origin)
