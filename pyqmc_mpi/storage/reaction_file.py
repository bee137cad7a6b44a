"""The checkpoint of an energy difference: its species, and how far their runs have come."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyqmc_mpi.storage.job_file import load_job, save_job

REACTION_NAME = "checkpoint.reaction.json"
SPECIES_FOLDER = "species"
_FORMAT_VERSION = 2


@dataclass
class Species:
    """One distinct atom or molecule of a reaction.

    name          its formula and charge, which also names its folder
    coefficient   of its energy in the difference
    atoms         its places in the input's list, from 0
    is_given      whether it is the system of the input
    unit_cost     (error)^2 (work), in any unit that all species share
    exact_energy  in hartree, if it has no electrons and so needs no run

    With `accuracy: high`, its selected CI is cut at `threshold`, and then lies `missing_energy`
    hartree above the estimate of full CI.

    The species of an excitation are states, each with its `irrep` and `root`. An excited one gets
    the `transition` to it from the ground state, once that is measured. Those of a twist average
    each have a `twist`, and its weight as their coefficient.
    """

    name: str
    coefficient: float
    atoms: list[int]
    charge: int
    spin: int
    has_ecp: bool
    is_given: bool = False
    unit_cost: float = 0.0
    exact_energy: float | None = None
    threshold: float | None = None
    missing_energy: float | None = None
    irrep: str | None = None
    root: int | None = None
    transition: dict[str, Any] | None = None
    twist: list[float] | None = None

    def folder(self, job_folder: Path) -> Path:
        return job_folder / SPECIES_FOLDER / self.name


@dataclass
class Reaction:
    """The species run in turn, in one or more rounds.

    given, text  as in the checkpoint of a run
    jastrow      the terms for all species, where the input leaves their form open
    stages       those of the latest input, with the keys that it gave
    timesteps    for all species, by the index of each DMC stage that does not give them
    turn         the index in `runs` of the species that is next in this round
    margin       the error of the difference over the species' errors added in quadrature
    sweeps       of all species, when this round began
    states       for an excitation, the name of the species of each of the input's `states`
    order        the pairs of those names whose `root` says that the first is the lower
    localization for the DMC stages that do not give theirs; None in format 1, for the usual one
    """

    version: str
    compute: str
    title: str
    seed: int
    text: str
    given: dict[str, Any]
    species: list[Species]
    jastrow: dict[str, Any] | None
    stages: list[dict[str, Any]]
    timesteps: dict[str, float | list[float]] = field(default_factory=dict)
    turn: int = 0
    margin: float = 1.0
    sweeps: int = 0
    status: str = "running"
    warnings: list[str] = field(default_factory=list)
    states: list[str] = field(default_factory=list)
    order: list[list[str]] = field(default_factory=list)
    localization: str | None = None

    @property
    def runs(self) -> list[Species]:
        """The species that have electrons, in the order in which they run."""
        return [one for one in self.species if one.exact_energy is None]

    @property
    def as_given(self) -> Species:
        return next(one for one in self.species if one.is_given)

    @property
    def equation(self) -> str:
        """As in H2O -> O + 2 H."""

        def side(sign: int) -> str:
            terms = [(sign * one.coefficient, one.name) for one in reversed(self.species)]
            return " + ".join(f"{n} {name}" if n > 1 else name for n, name in terms if n > 0)

        if self.compute == "energy":
            return "the twist average"
        if self.states:
            return f"{self.as_given.name} -> {', '.join(dict.fromkeys(self.states))}"
        electron = " + e-" if self.compute == "ionization" else ""
        return f"{side(-1)} -> {side(1)}{electron}"

    @property
    def target_error(self) -> float | None:
        """That of the last stage, which is the one wanted in the difference."""
        (keys,) = self.stages[-1].values()
        target: float | None = keys.get("target_error")
        return target


def save_reaction(folder: Path, reaction: Reaction) -> None:
    save_job(folder / REACTION_NAME, _FORMAT_VERSION, reaction)


def _from_data(data: dict[str, Any]) -> Reaction:
    species = [Species(**one) for one in data.pop("species")]
    return Reaction(species=species, **data)


def load_reaction(folder: Path) -> Reaction | None:
    """None if the folder holds no energy difference."""
    return load_job(
        folder / REACTION_NAME,
        _FORMAT_VERSION,
        _from_data,
        f"The runs in {folder / SPECIES_FOLDER} are unaffected, and `python -m pyqmc_mpi.analyze` "
        "can take their difference.",
    )
