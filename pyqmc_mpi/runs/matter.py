"""What a run does differently for a molecule, a solid and the gas, above the kernels."""

import math

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import (
    ElectronNucleusTerm,
    FactorizedTerm,
    Input,
    JastrowTerms,
    LongRangeTerm,
    PairTerm,
    SystemInput,
    ThreeBodyTerm,
)
from pyqmc_mpi.meanfield.crystal.metals import sign_of_metal
from pyqmc_mpi.runs.agreement import check_same_cell, check_same_molecule
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.system import System

# Nuclei, with hydrogens counted as halves, from which on the factorized three-body term is faster.
_FACTORIZED_FROM = 8
_TWO_BODY = JastrowTerms(electron_electron=PairTerm(), electron_nucleus=ElectronNucleusTerm())


class Matter:
    """As for a molecule, which the other kinds override."""

    # Whether its size is checked before its orbitals are sought, which may fill the memory.
    is_checked_first = False
    check_same = staticmethod(check_same_molecule)

    def jastrow_terms(self, system: System, three_body: bool) -> JastrowTerms:
        """The best that it has, with or without a `three_body` term."""
        if not three_body:
            return _TWO_BODY
        size = sum(0.5 if atom.symbol == "H" else 1.0 for atom in system.nuclei)
        if size < _FACTORIZED_FROM:
            return _TWO_BODY.model_copy(update={"electron_electron_nucleus": ThreeBodyTerm()})
        return _TWO_BODY.model_copy(update={"factorized_three_body": FactorizedTerm()})

    def energy_scale(self, energy: float, kinetic: float) -> float:
        """That against which a variance is judged. E alone passes through zero under pressure."""
        return max(abs(energy), kinetic)

    def check_twist(self, settings: Input, state: RunState) -> None:
        """Refuse a new run whose default twist would give a wrong answer."""


class Solid(Matter):
    is_checked_first = True
    check_same = staticmethod(check_same_cell)

    def jastrow_terms(self, system: System, three_body: bool) -> JastrowTerms:
        return _TWO_BODY.model_copy(update={"long_range": LongRangeTerm()})

    def energy_scale(self, energy: float, kinetic: float) -> float:
        return max(abs(energy), kinetic / 4)  # only a part, since a lost shell raises it manyfold

    def check_twist(self, settings: Input, state: RunState) -> None:
        """Only its bands show some metals in Gaussians, and by then it is too late for a grid."""
        trial = state.trial
        has_gaussians = state.resolved.wavefunction.orbitals.cutoff is None
        if not (has_gaussians and may_choose_twists(settings)):
            return
        if sign := sign_of_metal(trial.system, trial.expansion.bloch):
            raise InputError(
                f"this solid is a metal, as {sign}. Its energy at Gamma alone is far from the mean "
                "over its Fermi surface. State `twists`, as in `{grid: [4, 4, 4]}`.",
                ("system", "twists"),
            )


class Gas(Matter):
    is_checked_first = True
    check_same = staticmethod(check_same_cell)

    def jastrow_terms(self, system: System, three_body: bool) -> JastrowTerms:
        pairs = PairTerm(scale=float(f"{1 / system.rs:.3g}"))
        return JastrowTerms(electron_electron=pairs, long_range=LongRangeTerm())

    def energy_scale(self, energy: float, kinetic: float) -> float:
        return math.inf  # its orbitals are exact, so no variance shows them to be wrong


def may_choose_twists(settings: Input) -> bool:
    """Whether the input is of a solid, and leaves its twists to the program."""
    given = settings.system
    if given is None or given.kind != "solid" or given.twists:
        return False
    # Two protons make a model with no nodes and an exact energy, which is run for its own sake.
    cells = round(abs(np.linalg.det(given.supercell or np.eye(3))))
    is_model = cells * given.protons == 2 and "He" not in given.nuclei and not given.ecp
    return not (settings.stages or settings.has_stored_orbitals or is_model)


def matter_of(system: System | SystemInput) -> Matter:
    return {"molecule": Matter, "solid": Solid, "gas": Gas}[system.kind]()
