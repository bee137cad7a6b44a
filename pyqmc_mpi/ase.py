"""A calculator for the Atomic Simulation Environment (ASE). See docs/api.md."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

import pyqmc_mpi
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, EV_PER_HARTREE, Floats

try:
    from ase import Atoms
    from ase.calculators.calculator import CalculationFailed, Calculator, all_changes
except ImportError as error:
    raise ImportError("pyqmc_mpi.ase needs ASE. Install it with `pip install ase`.") from error

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

__all__ = ["PyQMCMPI"]

_LONGEST_CARRY = 0.5  # bohr; after a longer move of any atom, the orbitals come from a new SCF
_OF_THE_FIRST_FUNCTION = ("system", "wavefunction", "accuracy")


class PyQMCMPI(Calculator):  # type: ignore[misc]
    """Energies and forces, in eV and angstrom, with their errors in `results`.

    `settings` is an input without its atoms. Each calculation is a run in a numbered subfolder of
    `directory`, so a script that is started again resumes. All ranks of `comm` must make the calls.
    """

    implemented_properties = ("energy", "free_energy", "forces")

    def __init__(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        directory: str | PathLike[str] = "pyqmc_mpi.out",
        comm: "Intracomm | None" = None,
        log: TextIO | None = None,
    ) -> None:
        super().__init__(directory=directory)
        self._settings = {"compute": "forces", **(settings or {})}
        if self._settings["compute"] not in ("energy", "forces"):
            raise InputError("The calculator takes `compute: forces` or `compute: energy`.")
        if self._settings["compute"] == "energy":
            self.implemented_properties = ("energy", "free_energy")  # type: ignore[assignment]
        self._comm = comm
        self._log = log
        self._count = 0
        self._previous: Atoms | None = None

    def set(self, **parameters: Any) -> dict[str, Any]:
        """ASE would take any keyword here, and no run would see it."""
        if parameters:
            names = ", ".join(parameters)
            raise InputError(f"Give {names} in the `settings` of a new calculator.")
        return {}

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        if self.atoms.pbc.any():
            raise InputError("The calculator takes molecules, and these atoms are periodic.")
        folder = self._folder(self._count + 1)
        found = pyqmc_mpi.run(self._input(folder), folder, comm=self._comm, log=self._log)
        if found["status"] != "finished":
            raise CalculationFailed(f"The run in {folder} stopped. The same script resumes it.")
        self._count += 1
        self._previous = self.atoms.copy()
        self.results = _in_ase_units(found)

    def _folder(self, number: int) -> Path:
        return Path(self.directory).absolute() / f"{number:03d}"

    def _input(self, folder: Path) -> dict[str, Any]:
        """Collective. Where the stages optimise the orbitals, they start from the last ones.

        A named state is sought anew, since a move may change its symmetry and its lower states.
        """
        from pyqmc_mpi.input import read_input
        from pyqmc_mpi.input.force_rules import optimises_orbitals
        from pyqmc_mpi.parallel.world import World
        from pyqmc_mpi.workflow.geometry.planning import CARRIED_NAME, carry_wave_function
        from pyqmc_mpi.workflow.preparation import seed_of_part

        positions = BOHR_PER_ANGSTROM * self.atoms.positions
        pairs = zip(self.atoms.get_chemical_symbols(), positions.tolist(), strict=True)
        system = {"units": "bohr", "atoms": [[symbol, *position] for symbol, position in pairs]}
        data = self._settings | {"system": {**(self._settings.get("system") or {}), **system}}
        settings = read_input(data).settings
        if settings.seed is not None:
            data["seed"] = seed_of_part(settings.seed, folder.name)
        relaxes = settings.rests_on_forces and optimises_orbitals(settings)
        if settings.has_named_states or not (relaxes and self._is_near()):
            return data
        origin = self._folder(self._count)
        World(self._comm).on_root(lambda: carry_wave_function(origin, positions, folder))
        kept = {key: value for key, value in data.items() if key not in _OF_THE_FIRST_FUNCTION}
        return kept | {"wavefunction": {"file": str(folder / CARRIED_NAME)}}

    def _is_near(self) -> bool:
        """Whether these are the atoms of the last calculation, after a small move."""
        if self._previous is None or list(self._previous.numbers) != list(self.atoms.numbers):
            return False
        moves = np.linalg.norm(self.atoms.positions - self._previous.positions, axis=1)
        return bool(BOHR_PER_ANGSTROM * moves.max() <= _LONGEST_CARRY)


def _in_ase_units(found: dict[str, Any]) -> dict[str, Any]:
    def scaled(values: Any, unit: float) -> Floats:
        return np.asarray(unit * np.array(values, dtype=float))  # an unknown error becomes NaN

    energy = float(scaled(found["energy"]["value"], EV_PER_HARTREE))
    error = float(scaled(found["energy"]["error"], EV_PER_HARTREE))
    results = {"energy": energy, "free_energy": energy, "energy_error": error}
    unit = EV_PER_HARTREE * BOHR_PER_ANGSTROM
    of_forces = {}
    if forces := found.get("forces"):
        of_forces["forces"] = scaled(forces["value"], unit)
        of_forces["force_errors"] = scaled(forces["error"], unit)
    return results | of_forces | {"warnings": found["warnings"]}
