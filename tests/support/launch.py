"""Commands under a real `mpirun`, Open MPI's or MPICH's, that cannot outlive their test.

done = run_mpi(3, python("-m", "pyqmc_mpi", path))
with start_mpi(3, python("-m", "pyqmc_mpi", path)) as job:
    job.wait_for_output("DMC")
    job.signal(signal.SIGUSR1)
    done = job.wait()

With `ranks=None` the command runs without a launcher.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

ROOT = Path(__file__).resolve().parents[2]
OLDEST = ROOT / ".venv/oldest/bin"  # see scripts/install_oldest.sh
Command = Sequence[str | Path]

# Taken before any test starts MPI in this process, which would leave its own variables behind.
# Without stored bytecode, each child would compile the package again.
_INHERITED = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("OMPI_", "PMIX_", "PMI_", "SLURM_", "PYTHONDONTWRITEBYTECODE"))
}
# As variables rather than options, because MPICH then ignores them.
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Shared memory only: probing for networks is most of the start-up time.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.1/8",
    "OMPI_MCA_ess_singleton_isolated": "1",
}
# With dozens of ranks on a core, Open MPI 4 can see one exit before it hears of its MPI_Finalize.
# Other jobs go without this, so that they still fail if a rank does not finalize.
CROWDED = {"OMPI_MCA_orte_allowed_exit_without_sync": "1"}
_MARK = "PYQMC_MPI_TEST_JOB"


def python(*arguments: str | Path | int) -> list[str]:
    """A command for this interpreter."""
    return [sys.executable, *map(str, arguments)]


def mpirun() -> str:
    """The launcher: the environment's own, from the mpich wheel, or else the system's."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    found = shutil.which("mpirun", path=folders) or shutil.which("mpiexec", path=folders)
    if found is None:
        raise FileNotFoundError("no mpirun or mpiexec; run `make install`")
    return found


def environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """The variables for a child: this checkout importable, and Open MPI quick to start."""
    path = os.pathsep.join(filter(None, [str(ROOT), _INHERITED.get("PYTHONPATH")]))
    return {**_INHERITED, **OPEN_MPI_SETTINGS, "PYTHONPATH": path, **(extra or {})}


@contextmanager
def own_session_folder() -> Iterator[None]:
    """Open MPI's lone processes would share one folder, which the first to end removes."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(OMPI_MCA_orte_tmpdir_base=folder)
        yield


def wait_until(condition: Callable[[], object], timeout: float, what: str) -> None:
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.02)


def marked_processes(name: str, value: str) -> list[int]:
    """The live processes that inherited a variable, wherever they have been re-parented."""
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if f"{name}={value}".encode() in (entry / "environ").read_bytes().split(b"\0"):
                found.append(int(entry.name))
    return found


def kill_marked(name: str, value: str) -> None:
    """SIGKILL `marked_processes` until none is left."""

    def none_left() -> bool:
        alive = marked_processes(name, value)
        for pid in alive:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return not alive

    wait_until(none_left, 30, "killed processes to end")


class Job:
    """A command in the background. Leaving the `with` block kills whatever is left of it."""

    def __init__(
        self, command: Command, timeout: float, cwd: Path | None, env: Mapping[str, str] | None
    ) -> None:
        self._deadline = time.monotonic() + timeout
        self._mark = uuid.uuid4().hex
        # Also takes Open MPI's session files, which a killed job would leave behind.
        self._scratch = Path(tempfile.mkdtemp(prefix="mpi"))
        private = {
            _MARK: self._mark,
            "OMPI_MCA_orte_tmpdir_base": str(self._scratch),
            "OMPI_MCA_btl_vader_backing_directory": str(self._scratch),
        }
        with (self._scratch / "out").open("w") as out, (self._scratch / "err").open("w") as err:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                cwd=cwd,
                env=environment({**private, **(env or {})}),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.kill()
        shutil.rmtree(self._scratch, ignore_errors=True)

    @property
    def stdout(self) -> str:
        return (self._scratch / "out").read_text(errors="replace")

    @property
    def stderr(self) -> str:
        return (self._scratch / "err").read_text(errors="replace")

    def signal(self, number: int) -> None:
        """Signal the launcher, as `kill` in a shell would."""
        self.process.send_signal(number)

    def signal_ranks(self, number: int) -> None:
        """Signal the Python processes themselves, as SLURM would."""
        for pid in marked_processes(_MARK, self._mark):
            with suppress(OSError):
                if Path(f"/proc/{pid}/exe").samefile(sys.executable):
                    os.kill(pid, number)

    def kill(self) -> None:
        """SIGKILL the launcher and every rank. Ranks have process groups of their own."""
        self.process.kill()
        kill_marked(_MARK, self._mark)
        self.process.wait()

    def wait_for(self, condition: Callable[[], object]) -> None:
        """Return once `condition()` holds; fail if the job ends or times out first."""
        self._wait_until(lambda: self.process.poll() is not None or condition())
        assert condition(), f"ended early with {self.process.poll()}\n{self.stdout}{self.stderr}"

    def wait_for_output(self, text: str) -> None:
        self.wait_for(lambda: text in self.stdout)

    def wait(self) -> subprocess.CompletedProcess[str]:
        self._wait_until(lambda: self.process.poll() is not None)
        return subprocess.CompletedProcess(
            self.process.args, self.process.returncode, self.stdout, self.stderr
        )

    def _wait_until(self, condition: Callable[[], object]) -> None:
        try:
            wait_until(condition, self._deadline - time.monotonic(), "the job")
        except TimeoutError:
            self.kill()
            raise TimeoutError(f"{self.process.args}\n{self.stdout}{self.stderr}") from None


def start_mpi(
    ranks: int | None,
    command: Command,
    *,
    timeout: float = 120,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> Job:
    """Start `command` on `ranks` ranks. `env` adds variables; `timeout` covers the whole job."""
    launcher = [] if ranks is None else [mpirun(), "-n", str(ranks)]
    return Job([*launcher, *command], timeout, cwd, env)


def run_mpi(
    ranks: int | None,
    command: Command,
    *,
    timeout: float = 120,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Run `command` to its end. The caller checks the exit code."""
    with start_mpi(ranks, command, timeout=timeout, cwd=cwd, env=env) as job:
        return job.wait()
