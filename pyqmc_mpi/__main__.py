"""The command line: pyqmc-mpi input.yaml, or python -m pyqmc_mpi input.yaml."""

from __future__ import annotations

import argparse
import contextlib
import gc
import io
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import pyqmc_mpi
from pyqmc_mpi.console import tolerate_any_text, user_path
from pyqmc_mpi.errors import (
    EXIT_BAD_INPUT,
    EXIT_FAILED,
    EXIT_FINISHED,
    EXIT_STOPPED,
    InputError,
    RunError,
)
from pyqmc_mpi.parallel import launch
from pyqmc_mpi.runs.stopping import catch_signals, release_signals

if TYPE_CHECKING:
    from pyqmc_mpi.parallel.world import World

_MOST_RANKS = 10**8


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= _MOST_RANKS):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to {_MOST_RANKS}")
    return int(text)


def _arguments() -> argparse.Namespace:
    parser = _parser()
    arguments = parser.parse_args()
    if arguments.ranks and not arguments.check:
        parser.error("--ranks is for --check. The launcher sets the ranks of a run: mpirun -n N")
    if arguments.ranks_per_node and not arguments.ranks:
        parser.error("--ranks-per-node needs --check --ranks N")
    return arguments


def _parser() -> argparse.ArgumentParser:
    from pyqmc_mpi.input import parse_duration

    parser = argparse.ArgumentParser(
        prog="pyqmc-mpi" if Path(sys.argv[0]).name == "pyqmc-mpi" else "python -m pyqmc_mpi",
        description="Variational and diffusion Monte Carlo. The same command resumes a run.",
        epilog="Exit codes: 0 finished, 2 bad input, 75 stopped and resumable, 1 anything else.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("input", type=user_path, help="the YAML input file")
    add("--output", type=user_path, metavar="DIR", help="default: NAME.out, beside NAME.yaml")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--check", action="store_true", help="validate, and forecast the cost; write nothing")
    mode("--prepare", action="store_true", help="store the orbitals and compile, for a later job")
    add("--ranks", type=_count, metavar="N", help="with --check: forecast for N ranks")
    add("--ranks-per-node", type=_count, metavar="N", help="with --ranks; default: the cores here")
    add("--fresh", action="store_true", help="start again, and set the old results aside")
    add("--walltime", type=parse_duration, metavar="TIME", help="stop in time, as in 12:00:00")
    add("--version", action="version", version=f"pyqmc_mpi {pyqmc_mpi.__version__}")
    return parser


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """For imports, which make many objects and no garbage. Searching them is slow."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _execute(world: World, arguments: argparse.Namespace) -> int:
    launch.check_launcher(world.size)
    folder = arguments.output or arguments.input.parent / f"{arguments.input.stem}.out"
    if arguments.check:
        _check(world, arguments, folder)
        return EXIT_FINISHED
    with _uncollected():
        from pyqmc_mpi.jobs.driver import launch_input
        from pyqmc_mpi.runs.launch import StopRequestedError

    options = arguments.fresh, arguments.walltime, sys.stdout, arguments.prepare
    with contextlib.suppress(StopRequestedError):
        if launch_input(world, arguments.input, folder, *options):
            return EXIT_FINISHED
    return EXIT_STOPPED


def _check(world: World, arguments: argparse.Namespace, folder: Path) -> None:
    release_signals()
    from pyqmc_mpi.jobs.check import check
    from pyqmc_mpi.runs.cluster import Layout

    layout = None
    if arguments.ranks:
        per_node = arguments.ranks_per_node or os.cpu_count() or 1
        layout = Layout(arguments.ranks, min(per_node, arguments.ranks))
    check(world, arguments.input, folder, arguments.fresh, sys.stdout, layout)


def main() -> int:
    launch.limit_threads()
    catch_signals()  # a signal during the slow imports is a request to stop, like any other
    tolerate_any_text()
    try:
        launch.require_mpi()
    except RunError as error:
        print(f"Error: {error}", file=sys.stderr)
        return EXIT_FAILED
    from pyqmc_mpi.parallel.world import World

    world = World()
    with _uncollected(), contextlib.ExitStack() as quiet:
        if not world.is_root:
            quiet.enter_context(contextlib.redirect_stdout(io.StringIO()))
            quiet.enter_context(contextlib.redirect_stderr(io.StringIO()))
        arguments = _arguments()
    try:
        return _execute(world, arguments)
    except (InputError, RunError) as error:
        if world.is_root:
            print(f"Error: {error}", file=sys.stderr, flush=True)
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
    except Exception:
        launch.abort(world, traceback.format_exc())


def command() -> NoReturn:
    """The entry point of `pyqmc-mpi`."""
    exit_code = main()
    gc.freeze()  # spares the interpreter a last search of all that PySCF and Numba have loaded
    sys.exit(exit_code)


if __name__ == "__main__":
    command()
