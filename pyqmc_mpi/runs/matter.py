"""What a run does differently for a molecule, a solid and the gas, above the kernels."""

import math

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
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch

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

    def check_twist(self, settings: Input, system: System, bloch: Bloch | None = None) -> None:
        """Refuse a new run whose default twist would give a wrong answer."""


class Solid(Matter):
    is_checked_first = True
    check_same = staticmethod(check_same_cell)

    def jastrow_terms(self, system: System, three_body: bool) -> JastrowTerms:
        return _TWO_BODY.model_copy(update={"long_range": LongRangeTerm()})

    def energy_scale(self, energy: float, kinetic: float) -> float:
        return max(abs(energy), kinetic / 4)  # only a part, since a lost shell raises it manyfold

    def check_twist(self, settings: Input, system: System, bloch: Bloch | None = None) -> None:
        given = settings.system or SystemInput()
        is_chosen = settings.stages or settings.has_stored_orbitals or given.twists
        # Two protons make a model with no nodes and an exact energy, which is run for its own sake.
        is_model = system.formula == "H2" and not any(atom.ecp for atom in system.atoms)
        if not (is_chosen or is_model) and (sign := sign_of_metal(system, bloch)):
            raise InputError(
                f"this solid is a metal, as {sign}. Its energy at Gamma alone is far from the mean "
                "over its Fermi surface. State `twists`, as a list of rows of low symmetry such as "
                "[0.1, 0.2, 0.3].",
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


def matter_of(system: System | SystemInput) -> Matter:
    return {"molecule": Matter, "solid": Solid, "gas": Gas}[system.kind]()
