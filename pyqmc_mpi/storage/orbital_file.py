"""checkpoint.orbitals.h5, which holds the plane waves that a solid's checkpoints leave out.

They are large and never change, so it is written once. It has the format of wavefunction.h5, and
either file stands in for the other.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.storage.trial_file import WAVEFUNCTION_NAME, read_trial, write_trial
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch
from pyqmc_mpi.wavefunction.periodic.plane_wave_bloch import PlaneWaveBloch
from pyqmc_mpi.wavefunction.trial import Trial

ORBITALS_NAME = "checkpoint.orbitals.h5"


def keep_orbitals(folder: Path, trial: Trial) -> None:
    """Write any plane waves of `trial`, unless the folder has them intact."""
    bloch = trial.expansion.bloch
    if isinstance(bloch, PlaneWaveBloch) and not _found_in(folder / ORBITALS_NAME, bloch):
        write_trial(folder / ORBITALS_NAME, trial)


def with_stored_orbitals(folder: Path, trials: list[Trial]) -> list[Trial]:
    """Those of one checkpoint in `folder`, made whole. They have the same orbitals."""
    bloch = trials[0].expansion.bloch
    if not isinstance(bloch, PlaneWaveBloch):
        return trials
    whole = _found_in(folder / ORBITALS_NAME, bloch) or _found_in(folder / WAVEFUNCTION_NAME, bloch)
    if whole is None:
        raise RunError(
            f"The orbitals of the run in {folder} are lost: {ORBITALS_NAME} and "
            f"{WAVEFUNCTION_NAME} are missing, damaged or of another run. Restore one from a "
            "backup, or start that run again with --fresh."
        )
    return [replace(one, expansion=replace(one.expansion, bloch=whole)) for one in trials]


def _found_in(path: Path, wanted: Bloch) -> Bloch | None:
    with suppress(InputError):
        found = read_trial(path).expansion.bloch
        if found and found.digest == wanted.digest:
            return found
    return None
