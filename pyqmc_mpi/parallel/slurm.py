"""SLURM: which job this is, and how `srun` must start MPI in it.

The job scripts run this module for the latter. It prints a value for SLURM_MPI_TYPE.
"""

import os
import re
import subprocess
import sys

_PLUGINS = ("pmix", "pmi2")  # those of Open MPI and of MPICH
_TRIAL_SECONDS = 300
# Ranks that MPI has not connected each count one, where SLURM counts all.
_TRIAL = (
    "import os; from pyqmc_mpi.parallel.launch import require_mpi; require_mpi();"
    "from mpi4py import MPI; assert MPI.COMM_WORLD.size == int(os.environ['SLURM_STEP_NUM_TASKS'])"
)


def job_id() -> str:
    """Empty outside SLURM. A job keeps its number when it is requeued."""
    return os.environ.get("SLURM_JOB_ID", "")


def was_requeued() -> bool:
    return os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


def mpi_type() -> str:
    """The user's choice; else the site's default, unless only another plugin can start MPI."""
    if chosen := os.environ.get("SLURM_MPI_TYPE"):
        return chosen
    default = _site_default()
    for plugin in dict.fromkeys([default, *_PLUGINS]):
        if _starts_mpi(plugin):
            if plugin != default:
                print(
                    f"srun --mpi={default} cannot start MPI, so {plugin} is used.", file=sys.stderr
                )
            return plugin
    return default  # the run itself will then show why MPI does not start


def _site_default() -> str:
    shown = subprocess.run(
        ["scontrol", "show", "config"], capture_output=True, text=True, check=False
    )
    found = re.search(r"^MpiDefault\s*=\s*(\w+)", shown.stdout, re.MULTILINE)
    return found[1] if found else "none"


def _starts_mpi(plugin: str) -> bool:
    command = ["srun", f"--mpi={plugin}", "--kill-on-bad-exit", sys.executable, "-c", _TRIAL]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as trial:
        try:
            return trial.wait(_TRIAL_SECONDS) == 0
        except subprocess.TimeoutExpired:
            trial.terminate()  # on SIGKILL, srun would leave its tasks running
            return False


if __name__ == "__main__":
    print(mpi_type())
