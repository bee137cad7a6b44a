"""Compares the fingerprints, runs the checks that are due, and writes docs/validation.md."""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from pyqmc_mpi.parallel.launch import limit_threads

limit_threads()
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from support.launch import OPEN_MPI_SETTINGS  # noqa: E402
from validation import checks, page, store  # noqa: E402
from validation.rows import CannotRunError  # noqa: E402
from validation.worker import perform, take_fingerprints  # noqa: E402


def _arguments():
    known = page.names()
    parser = argparse.ArgumentParser(prog="python -m validation", epilog=" ".join(known))
    parser.add_argument("--jobs", type=int, default=2, help="how many to run side by side")
    task = parser.add_mutually_exclusive_group()
    task.add_argument(
        "names",
        nargs="*",
        default=[],
        help="checks, benchmarks, or groups such as dmc; default: the checks that are due",
    )
    task.add_argument("--accept", action="store_true", help="store the fingerprints that moved")
    task.add_argument("--page", action="store_true", help="write the page, and list what is due")
    arguments = parser.parse_args()
    groups = [[n for n in known if word in (n, n.split(".")[0])] for word in arguments.names]
    if not all(groups):
        parser.error(f"the names are {' '.join(known)}")
    arguments.names = list(dict.fromkeys(name for group in groups for name in group))
    return arguments


def _fingerprints_hold(pool, accept):
    moved = pool.submit(take_fingerprints, accept).result()
    for name, quantities in moved.items():
        print(f"{name} has moved in {len(quantities)} of its quantities, first in {quantities[0]}")
    if moved and not accept:
        print("If that is meant, run: make validate ARGS=--accept")
        return False
    return True


def _all_pass(pool, chosen):
    if chosen:
        print(page.HEADING, flush=True)
    names = {pool.submit(perform, name): name for name in chosen}
    verdicts = [_report(names[future], future) for future in as_completed(names)]
    return all(verdicts)


def _report(name, future):
    """Print and store the result. Gives whether it ran and passed."""
    try:
        result = future.result()
    except CannotRunError as error:
        print(f"| | | {error} | **NOT RUN** | `{name}` |", flush=True)
        return False
    store.save(name, result)
    page.write_page()
    print(*page.table_lines(name, result), sep="\n", flush=True)
    return not result.failed


def main():
    arguments = _arguments()
    os.environ.update(OPEN_MPI_SETTINGS)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(arguments.jobs, spawn, max_tasks_per_child=1) as pool:
        passed = arguments.page or _fingerprints_hold(pool, arguments.accept)
        if passed and not (arguments.page or arguments.accept):
            passed = _all_pass(pool, arguments.names or checks.due())
    page.write_page()
    due = checks.due()
    print(f"{len(due)} checks are due, about {sum(due.values()) / 60:.0f} core-minutes.", *due)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
