"""The command line: python -m pyqmc_mpi.analyze DIR."""

import argparse
import errno
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyqmc_mpi.analyze.difference import difference
from pyqmc_mpi.console import tolerate_any_text
from pyqmc_mpi.errors import EXIT_BAD_INPUT, EXIT_FAILED, EXIT_FINISHED, InputError, RunError
from pyqmc_mpi.jobs.job import Job
from pyqmc_mpi.jobs.opening import read_job
from pyqmc_mpi.results.files import REPORT_NAME
from pyqmc_mpi.results.report import Report
from pyqmc_mpi.results.run_report import remark, run_report
from pyqmc_mpi.results.summary import Summary, read_summary
from pyqmc_mpi.storage.atomic import write_text
from pyqmc_mpi.storage.checkpoint import CURRENT_NAME


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise argparse.ArgumentTypeError(f"expected a number, not {text!r}")
    return number


def _fraction(text: str) -> float:
    if not 0 <= (number := _number(text)) < 1:
        raise argparse.ArgumentTypeError(f"expected at least 0 and less than 1, not {text}")
    return number


def _page(text: str) -> Path:
    # No file of a run has this ending, so a slip cannot overwrite one.
    if Path(text).suffix.lower() not in (".html", ".htm"):
        raise argparse.ArgumentTypeError(f"expected a name that ends in .html, not {text!r}")
    return Path(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m pyqmc_mpi.analyze",
        usage="%(prog)s DIR [DIR ...] [options]",
        description="Summarise a run, finished or not, or form the energy difference of several.",
        epilog="Exit codes: 0 done, 2 bad input, 1 anything else.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("folders", type=Path, nargs="+", metavar="DIR", help="the output folder of a run")
    add(
        "--discard",
        type=_fraction,
        metavar="FRACTION",
        help="leave out this share of each series' measured steps; default: as detected",
    )
    add(
        "--coefficients",
        type=_number,
        nargs="+",
        metavar="C",
        help="one for each DIR, negative for reactants; default: the balanced reaction",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--report", type=_page, metavar="PATH", help=f"default: DIR/{REPORT_NAME}, for one run")
    add("--no-report", action="store_true", help="print only, and write nothing")
    return parser


def _write_report(path: Path, runs: Sequence[Summary], whole: Report | None) -> None:
    from pyqmc_mpi.analyze.page import report_page  # matplotlib is slow to import

    try:
        write_text(path, report_page(runs, whole))
    except OSError as error:
        kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO) else InputError
        raise kind(
            f"Cannot write the report {path}: {error.strerror}. Use --report PATH or --no-report."
        ) from error
    print(f"Report: {path}")


def _execute(arguments: argparse.Namespace) -> None:
    if len(arguments.folders) > 1 or arguments.coefficients:
        found = [_read(folder, arguments.discard) for folder in arguments.folders]
        compared = [one.main_run() if isinstance(one, Job) else one for one in found]
        change = difference(compared, arguments.coefficients)
        print(change.text(), flush=True)
        if arguments.report:
            _write_report(arguments.report, compared, change)
        return
    (folder,) = arguments.folders
    runs, job = _print_summary(folder, arguments.discard)
    if arguments.report:
        _write_report(arguments.report, runs, job)
    elif not arguments.no_report:
        try:
            _write_report(folder / REPORT_NAME, runs, job)
        except InputError as error:  # someone else's folder, say: the table is still of use
            print(f"Warning: {error}", file=sys.stderr)


def _print_summary(folder: Path, discard: float | None) -> tuple[Sequence[Summary], Report | None]:
    """Gives the runs to report on, and the report of their job if there is one."""
    found = _read(folder, discard)
    if isinstance(found, Job):
        whole = found.report()
        print(whole.text(), flush=True)
        return found.runs, whole
    report = run_report(found)
    print(f"{report.title} ({folder})", remark(found), "", report.text(), sep="\n", flush=True)
    return [found], None


def _read(folder: Path, discard: float | None) -> Job[Any] | Summary:
    try:
        is_folder = folder.is_dir()
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from error
    if not is_folder:
        raise InputError(f"{folder} is not a folder. Name the output folder of a run.")
    if found := read_job(folder, discard) or read_summary(folder, discard):
        return found
    raise InputError(
        f"{folder} holds no {CURRENT_NAME}: it is not the output folder of a run, or the run has "
        "only just started."
    )


def main(words: list[str] | None = None) -> int:
    tolerate_any_text()
    arguments = _parser().parse_args(words)
    try:
        _execute(arguments)
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
    return EXIT_FINISHED


if __name__ == "__main__":
    sys.exit(main())
