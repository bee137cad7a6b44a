"""Runs the checks, a few at a time, stores their results, and writes docs/validation.md."""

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
from validation import page, store  # noqa: E402
from validation.rows import CannotRunError  # noqa: E402
from validation.worker import perform  # noqa: E402


def _arguments():
    names = page.check_names()
    parser = argparse.ArgumentParser(prog="python -m validation", epilog=" ".join(names))
    parser.add_argument("only", nargs="*", help="checks, or groups such as dmc; default: all")
    parser.add_argument("--jobs", type=int, default=2, help="checks to run side by side")
    parser.add_argument("--older", action="store_true", help="skip results of the present kernels")
    parser.add_argument("--page", action="store_true", help="only write the page")
    arguments = parser.parse_args()
    wanted = [[n for n in names if only in (n, n.split(".")[0])] for only in arguments.only]
    if not all(wanted):
        parser.error(f"the checks are {' '.join(names)}")
    chosen = [name for group in wanted for name in group] or names
    if arguments.older:
        chosen = [name for name in chosen if not _is_current(name)]
    return [] if arguments.page else chosen, arguments.jobs


def _is_current(name):
    result = store.load(name)
    return result is not None and result.kernels == store.kernel_digest()


def _report(name, future):
    """Print and store the result. Gives whether the check ran and passed."""
    try:
        result = future.result()
    except CannotRunError as error:
        print(f"| | | {error} | **NOT RUN** | `{name}` |", flush=True)
        return False
    print(*page.table_lines(name, result), sep="\n", flush=True)
    store.save(name, result)
    return all(row.passed for row in result.rows)


def main():
    chosen, jobs = _arguments()
    os.environ.update(OPEN_MPI_SETTINGS)
    print(page.HEADING, flush=True)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, spawn, max_tasks_per_child=1) as pool:
        names = {pool.submit(perform, name): name for name in chosen}
        passed = [_report(names[future], future) for future in as_completed(names)]
    page.write_page()
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
