"""The states of an excitation. Only the CI of each tells its symmetry and its root."""

import math
from itertools import permutations
from typing import Any

from pydantic import Field

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, StateInput, SystemInput
from pyqmc_mpi.jobs.balance import cut_at, cut_to_miss, without_integrals
from pyqmc_mpi.jobs.sharing import Shares, Term, first_unit_cost
from pyqmc_mpi.jobs.species import Species
from pyqmc_mpi.jobs.sum_plan import SumPlan
from pyqmc_mpi.setup import TrialDeterminants, build_determinants

_UNBALANCED = 5e-3  # hartree, between the energies that two expansions miss


class State(Species):
    """Its name is the root and the term, as in 2_1A1. A prime is a p, for the shell's sake.

    An excited one gets the `transition` to it from the ground state, once that is measured.
    """

    irrep: str
    root: int
    transition: dict[str, Any] | None = None

    @property
    def label(self) -> str:
        return f"{self.root} {self.spin + 1}{self.irrep}"

    def is_below(self, other: "State") -> bool:
        """In the same symmetry."""
        return (self.spin, self.irrep) == (other.spin, other.irrep) and self.root < other.root

    def system_input(self, given: SystemInput) -> SystemInput:
        named = {"irrep": self.irrep, "root": self.root}
        return super().system_input(given).model_copy(update=named)


class ExcitationPlan(SumPlan[State]):
    """The ground state is the first term.

    states  the name of the term of each of the input's `states`
    order   the pairs of those names whose `root` says that the first is the lower
    """

    states: list[str] = Field(default_factory=list)
    order: list[list[str]] = Field(default_factory=list)

    def add(self, state: State, wanted: list[StateInput]) -> bool:
        """As the next of the `wanted` ones. Gives whether it is new."""
        ground, *excited = self.terms
        self.states.append(state.name)
        kinds = [(ground.spin if one.spin is None else one.spin, one.irrep) for one in wanted]
        self.order = [
            [self.states[lower], self.states[upper]]
            for lower, upper in permutations(range(len(self.states)), 2)
            if kinds[lower] == kinds[upper] and wanted[lower].root < wanted[upper].root
        ]
        if state.name in (one.name for one in excited):
            return False
        # A state takes over the lower ones of its symmetry, so those run before it.
        self.terms = [ground, *sorted([*excited, state], key=lambda one: one.root)]
        excess = (state.missing_energy or 0.0) - (ground.missing_energy or 0.0)
        if excess >= _UNBALANCED:
            self.warnings.append(
                f"the whole selected CI of {state.name} misses {excess:.3f} hartree more than the "
                "ground state's, so its energy is biased upwards. Raise `selection.determinants`, "
                "or `threshold`"
            )
        return True


class SharesOfGaps(Shares):
    """Each gap has the whole variance, and the ground state, which runs first, is in all of them.

    The cost k_0 / v_0 + sum_n k_n / v_n is then least at v_0 / v_n = (k_0 / sum_n k_n)^1/2.
    """

    def _variance_of(self, term: Term) -> float:
        ground, *excited = (one.weight for one in self.terms)
        of_ground = self.variance * ground / (ground + math.hypot(*excited))
        if term.is_given:
            return of_ground
        return self.variance - min([of_ground, *(error**2 for error in self.errors[:1])])


def solve_state(
    settings: Input, system: SystemInput, ground: State | None, threads: int
) -> tuple[State, TrialDeterminants]:
    """With `accuracy: high`, an excited state is cut to miss as much as the `ground` state."""
    orbitals = settings.wavefunction.orbitals
    if ground:
        orbitals = orbitals.model_copy(update={"occupations": None})
    found = build_determinants(system, orbitals, threads)
    state = _state_of(found, is_ground=ground is None)
    if ground and state.name == ground.name:
        message = f"this is the ground state, {state.name}. Count `root` from 1 for that one."
        raise InputError(message, ("system", "root"))
    if settings.accuracy != "high":
        return state, without_integrals(found)
    if ground:
        return state, cut_to_miss(ground.missing_energy or 0.0, state, found)
    return state, cut_at(orbitals.threshold, state, found)


def _state_of(found: TrialDeterminants, is_ground: bool) -> State:
    assert found.state is not None
    system = found.system
    irrep = found.state["irrep"]
    term = f"{found.state['multiplicity']}{irrep}".replace("'", "p").replace('"', "pp")
    return State(
        name=f"{found.state['root']}_{term}",
        coefficient=-1 if is_ground else 1,
        atoms=list(range(len(system.atoms))),
        charge=system.net_charge,
        spin=system.up - system.down,
        has_ecp=any(atom.ecp for atom in system.atoms),
        is_given=is_ground,
        unit_cost=first_unit_cost(system),
        irrep=irrep,
        root=found.state["root"],
    )
