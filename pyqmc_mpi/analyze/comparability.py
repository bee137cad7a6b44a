"""Whether the energies of several runs may be subtracted from each other."""

from collections import defaultdict
from itertools import combinations
from typing import Any

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.setup.ecp import same_ecp
from pyqmc_mpi.system import Atom, System

_DMC_KEYS = ("green_function", "weight_factor", "node_crossing")


def require_comparable(runs: list[Summary]) -> None:
    for run in runs:
        if run.answer is None:
            raise InputError(f"The run in {run.folder} has not finished, so it has no energy yet.")
    for one, other in combinations(runs, 2):
        if one.folder.resolve() == other.folder.resolve():
            raise InputError(f"{other.folder} is named twice. Name it once, with a coefficient.")
    _require_same_ecps(runs)


def _require_same_ecps(runs: list[Summary]) -> None:
    """Each pseudopotential has its own zero of energy, which cancels only against itself."""
    first: dict[str, tuple[Summary, Atom]] = {}
    for run in runs:
        for atom in run.system.nuclei:
            earlier, first_atom = first.setdefault(atom.symbol, (run, atom))
            if not same_ecp(atom.ecp, first_atom.ecp):
                there = "a pseudopotential" if first_atom.ecp else "no pseudopotential"
                here = "none"
                if atom.ecp:
                    here = "another" if first_atom.ecp else "one"
                raise InputError(
                    f"{atom.symbol} has {there} in {earlier.folder} and {here} in {run.folder}, "
                    "so the energies cannot be compared. Use the same `ecp` in every run."
                )


def comparability_warnings(runs: list[Summary]) -> list[str]:
    """The reasons why an energy difference may be less accurate than its error bar."""
    found = [f"{run.folder}: {warning}" for run in runs for warning in run.warnings]
    choices: dict[str, dict[str, Summary]] = defaultdict(dict)
    for run in runs:
        for name, choice in _choices(run).items():
            choices[name].setdefault(choice, run)
    for name, run_by_choice in choices.items():
        if len(run_by_choice) > 1:
            listed = "; ".join(f"{choice} in {run.folder}" for choice, run in run_by_choice.items())
            found.append(f"the runs differ in {name}, so their biases may not cancel: {listed}")
    return found + [
        f"{one.folder} and {other.folder} share a seed and their electron counts, so their errors "
        "may not be independent: use different seeds"
        for one, other in combinations(runs, 2)
        if _seed_and_electrons(one) == _seed_and_electrons(other)
    ]


def _seed_and_electrons(run: Summary) -> tuple[int, int, int]:
    return run.tree["resolved"]["seed"], run.system.up, run.system.down


def method(run: Summary) -> str:
    """What gave a finished run's energy."""
    if run.last.fit and run.last.fit.variable == "timestep":
        return run.last.fit.label
    return f"DMC, step {run.last.records[-1].timestep:g}" if run.last.kind == "dmc" else "VMC"


def _choices(run: Summary) -> dict[str, str]:
    """The choices that bias this run's energy. One that does not apply to it is left out."""
    resolved = run.tree["resolved"]
    system = run.system
    choices = {"method": method(run), "the twist": str(system.boundary.entry().get("twist"))}
    wavefunction = resolved.get("wavefunction") or {}
    if dmc := resolved["stages"][-1].get("dmc"):
        keys = (*_DMC_KEYS, "localization") if system.has_nonlocal_ecp else _DMC_KEYS
        choices |= {f"`{key}`": dmc[key] for key in keys if key in dmc}
    if system.electrons == 1:
        return choices
    if not dmc and "jastrow" in wavefunction:
        choices["`jastrow`"] = str(wavefunction["jastrow"])
    return choices | _orbital_choices(wavefunction.get("orbitals") or {}, system)


def _orbital_choices(orbitals: dict[str, Any], system: System) -> dict[str, str]:
    """None for orbitals from a file."""
    if not (basis := orbitals.get("basis")):
        return {}
    choices = {"orbitals": _family(orbitals.get("method"))}
    if orbitals.get("method") == "sci":
        choices["`threshold`"] = f"{orbitals['threshold']:g}"
    for symbol in (atom.symbol for atom in system.nuclei):
        name = str(basis.get(symbol) if isinstance(basis, dict) else basis).lower()
        choices[f"the basis of {symbol}"] = f"{name} + diffuse" if orbitals.get("diffuse") else name
    return choices


def _family(orbital_method: str | None) -> str:
    """The name of the orbitals' method, with RHF, ROHF and UHF counted as one."""
    name = (orbital_method or "rhf").lower()
    return "Hartree-Fock" if name in ("rhf", "rohf", "uhf") else name
