"""A calculator for the Atomic Simulation Environment (ASE). See docs/api.md."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

import numpy as np
from ase import Atoms
from ase.calculators.calculator import (
    CalculationFailed,
    Calculator,
    PropertyNotImplementedError,
    all_changes,
)

import pyqmc_mpi
from pyqmc_mpi.console import user_path
from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.formats.geometry.statements import CHARGE_FIELDS, SPIN_FIELDS
from pyqmc_mpi.input import read_input
from pyqmc_mpi.input.compute import has_named_states, kind_of, optimises_orbitals
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, EV_PER_HARTREE, Floats

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

__all__ = ["PyQMCMPI"]

_LONGEST_CARRY = 0.5  # bohr; after a longer move of any atom, the orbitals come from a new SCF
_OF_THE_FIRST_FUNCTION = ("system", "wavefunction", "accuracy")


class _Calculation(NamedTuple):
    """`positions` (atoms, 3) are in bohr, and `state` has their charge, spin and moments."""

    folder: Path
    symbols: list[str]
    positions: Floats
    state: dict[str, Any]

    def is_near(self, other: "_Calculation") -> bool:
        """Whether it is the same molecule, after a small move."""
        if (self.symbols, self.state) != (other.symbols, other.state):
            return False
        moves = np.linalg.norm(self.positions - other.positions, axis=1)
        return bool(moves.max() <= _LONGEST_CARRY)


class _FailedRunError(RunError, CalculationFailed):  # type: ignore[misc]
    """A script may catch it under this program's name or under ASE's."""


class _Results(dict[str, Any]):
    """ASE iterates over results, and refuses keys of ours. So the `extras` show only by name."""

    def __init__(self, standard: dict[str, Any], extras: dict[str, Any]) -> None:
        super().__init__(standard)
        self.extras = extras

    def __missing__(self, key: str) -> Any:
        return self.extras[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self.extras

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(key, self.extras.get(key, default))

    def copy(self) -> "_Results":
        return _Results(self, self.extras)


class PyQMCMPI(Calculator):  # type: ignore[misc]
    """Energies and forces, in eV and angstrom, with their errors in `results`.

    `settings` is an input without its atoms. Each calculation is a run in a numbered subfolder of
    `directory`, so a script that is started again resumes. All ranks of `comm` must make the calls.
    """

    implemented_properties = ["energy", "free_energy", "forces"]  # noqa: RUF012
    atoms: Atoms | None
    results: dict[str, Any]

    def __init__(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        directory: str | PathLike[str] = "pyqmc_mpi.out",
        comm: "Intracomm | None" = None,
        log: TextIO | None = None,
    ) -> None:
        super().__init__(directory=directory)
        self._settings = {"compute": "forces", **copy.deepcopy(dict(settings or {}))}
        if self._settings["compute"] not in ("energy", "forces"):
            raise InputError("The calculator takes `compute: forces` or `compute: energy`.")
        if self._settings["compute"] == "energy":
            self.implemented_properties = ["energy", "free_energy"]
        self._comm = comm
        self._log = log
        self._count = 0
        self._last: _Calculation | None = None

    def set(self, **parameters: Any) -> dict[str, Any]:
        """ASE would take any keyword here, and no run would see it."""
        if parameters:
            names = ", ".join(parameters)
            raise InputError(f"Give {names} in the `settings` of a new calculator.")
        return {}

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """ASE does not look at `info`, which may hold the charge and the multiplicity."""
        changes: list[str] = super().check_state(atoms, tol)
        if self.atoms is not None and _state_fields(self.atoms) != _state_fields(atoms):
            changes.append("info")
        return changes

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = None,
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        """Unlike ASE's own, it leaves making the folder to the run, so that ranks do not race."""
        for name in set(properties or ()).difference(self.implemented_properties):
            raise PropertyNotImplementedError(f"{name} property not implemented")
        atoms = self.atoms if atoms is None else atoms
        if atoms is None:
            raise InputError("The calculator has no atoms yet.")
        if self.results and not self.check_state(atoms):
            return  # `Atoms.get_properties` asks without looking at the results
        self.results = {}
        self.atoms = atoms.copy()
        found = self._run(atoms)
        self.results = _in_ase_units(found)
        for text in found["warnings"]:
            warnings.warn(text, stacklevel=2)

    def _run(self, atoms: Atoms) -> dict[str, Any]:
        if atoms.pbc.any():
            raise InputError("The calculator takes molecules, and these atoms are periodic.")
        folder = user_path(self.directory).absolute() / f"{self._count + 1:03d}"
        data, calculation = self._input(atoms, folder)
        try:
            found = pyqmc_mpi.run(data, folder, comm=self._comm, log=self._log)
        except RunError as error:
            raise _FailedRunError(str(error)) from error
        if found["status"] != "finished":
            raise CalculationFailed(f"The run in {folder} stopped. The same script resumes it.")
        self._count += 1
        self._last = calculation
        return found

    def _input(self, atoms: Atoms, folder: Path) -> tuple[dict[str, Any], _Calculation]:
        """Collective. Where the stages optimise the orbitals, they start from the last ones.

        A named state is sought anew, since a move may change its symmetry and its lower states.
        """
        from pyqmc_mpi.parallel.world import World
        from pyqmc_mpi.runs.preparation import seed_of_part

        system = {**(self._settings.get("system") or {}), "units": "bohr"}
        source = read_input(self._settings | {"system": system | {"atoms": _extended_xyz(atoms)}})
        settings = source.settings
        symbols = atoms.get_chemical_symbols()
        positions = BOHR_PER_ANGSTROM * atoms.positions
        rows = [[symbol, *at] for symbol, at in zip(symbols, positions.tolist(), strict=True)]
        state: dict[str, Any] = dict(source.stated.keys)
        if moments := settings.value_at(("system", "moments")):
            state["moments"] = moments
        data = self._settings | {"system": system | state | {"atoms": rows}}
        if settings.seed is not None:
            data["seed"] = seed_of_part(settings.seed, folder.name)
        new = _Calculation(folder, symbols, positions, state)
        last = self._last
        relaxes = kind_of(settings).rests_on_forces and optimises_orbitals(settings)
        if has_named_states(settings) or not (relaxes and last and last.is_near(new)):
            return data, new
        carried = World(self._comm).on_root(lambda: _carry(last, new))
        kept = {key: value for key, value in data.items() if key not in _OF_THE_FIRST_FUNCTION}
        return kept | {"wavefunction": {"file": str(carried)}}, new


def _state_fields(atoms: Atoms) -> list[str]:
    names = (*CHARGE_FIELDS, *SPIN_FIELDS)
    stated = {key: value for key, value in atoms.info.items() if str(key).lower() in names}
    return sorted(f'{key}="{value}"' for key, value in stated.items() if value is not None)


def _extended_xyz(atoms: Atoms) -> str:
    """In bohr, with all that the atoms state, which is then read by the rules of a file."""
    arrays = {
        "pos": BOHR_PER_ANGSTROM * atoms.positions,
        "initial_charges": atoms.get_initial_charges(),
        "initial_magmoms": atoms.get_initial_magnetic_moments(),
    }
    columns = {name: np.column_stack([array]) for name, array in arrays.items()}
    names = "".join(f":{name}:R:{column.shape[1]}" for name, column in columns.items())
    comment = " ".join([f"Properties=species:S:1{names}", *_state_fields(atoms)])
    pairs = zip(atoms.get_chemical_symbols(), np.hstack([*columns.values()]).tolist(), strict=True)
    rows = [" ".join([symbol, *map(repr, numbers)]) for symbol, numbers in pairs]
    return "\n".join([str(len(atoms)), comment, *rows])


def _carry(last: _Calculation, new: _Calculation) -> Path:
    """The file that `new` starts from. That of a run which has begun is only checked."""
    from pyqmc_mpi.storage import trial_file
    from pyqmc_mpi.storage.checkpoint import peek_checkpoint
    from pyqmc_mpi.wavefunction.trial import carried_to

    path = new.folder / trial_file.CARRIED_NAME
    ended = trial_file.read_trial(last.folder / trial_file.WAVEFUNCTION_NAME)
    if (begun := peek_checkpoint(new.folder)) is None:
        trial_file.write_carried(new.folder, ended, new.positions)
        return path
    trial = carried_to(ended, new.positions)
    system = trial_file.system_from_tree(begun["trial"]["system"])
    is_there = np.array_equal(system.positions, new.positions)
    if not is_there or (path.exists() and not trial_file.holds_trial(path, trial)):
        raise InputError(
            f"The run in {new.folder} has other atoms, or began with another wave function. "
            "Repeat the calculations in their order, or give the calculator another `directory`."
        )
    return path


def _in_ase_units(found: dict[str, Any]) -> _Results:
    def scaled(values: Any, unit: float) -> Floats:
        return np.asarray(unit * np.array(values, dtype=float))  # an unknown error becomes NaN

    energy = float(scaled(found["energy"]["value"], EV_PER_HARTREE))
    error = float(scaled(found["energy"]["error"], EV_PER_HARTREE))
    results = _Results(
        {"energy": energy, "free_energy": energy},
        {"energy_error": error, "warnings": found["warnings"]},
    )
    unit = EV_PER_HARTREE * BOHR_PER_ANGSTROM
    if forces := found.get("forces"):
        results["forces"] = scaled(forces["value"], unit)
        results.extras["force_errors"] = scaled(forces["error"], unit)
    return results
