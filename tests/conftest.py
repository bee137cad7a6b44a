"""Settings and fixtures for all tests."""

import gc
import os
import shutil
import signal
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import pytest

from pyqmc_mpi.parallel.launch import limit_threads

limit_threads()  # before anything imports NumPy, and before `launch` copies the environment

from support.launch import OPEN_MPI_SETTINGS, ROOT, own_session_folder  # noqa: E402

pytest_plugins = [
    "support.cluster_fixtures",
    "support.input_fixtures",
    "support.run_fixtures",
    "support.series_fixtures",
]

_SLOW_FILES = "bounds dmc excitations fingerprints jobscripts rank_counts reactions".split()

os.environ.update(OPEN_MPI_SETTINGS)  # for the tests that start MPI in this process
# A shell's background job ignores SIGINT, and would hand that on to the launchers under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config: pytest.Config) -> None:
    cleanups = ExitStack()
    cleanups.enter_context(own_session_folder())
    config.add_cleanup(cleanups.close)


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """The slow files go first, or one worker would finish long after the other."""
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in _SLOW_FILES)


def pytest_collection_finish() -> None:
    gc.freeze()  # or compiling a kernel would search all the imported objects many times


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of other people's reference data, beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared, which is not part of the repository")
    return folder


@pytest.fixture(scope="session")
def require() -> Callable[[object, str], None]:
    """`require(present, what)` skips a test without a system tool; with CI=true it fails it."""

    def check(present: object, what: str) -> None:
        if present:
            return
        if os.environ.get("CI") == "true":
            pytest.fail(f"CI must have {what}")
        pytest.skip(f"needs {what}")

    return check


@pytest.fixture(scope="session")
def pw(require, tmp_path_factory):
    """`run_pw`, each time in a new folder."""
    from support.espresso import run_pw

    require(shutil.which("pw.x"), "pw.x of Quantum ESPRESSO")
    return lambda *arguments, **keys: run_pw(tmp_path_factory.mktemp("pw"), *arguments, **keys)
