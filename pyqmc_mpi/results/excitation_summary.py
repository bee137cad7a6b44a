"""Excitation energies and transition moments, from the stored states of a job's runs."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import permutations
from typing import Any

from pyqmc_mpi.results.lower_states import overlap_entries
from pyqmc_mpi.results.reaction_summary import ReactionSummary
from pyqmc_mpi.results.transition_entry import transition_entry
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.reaction_file import Species

_SIGNIFICANT = 3.0  # standard errors


class ExcitationSummary(ReactionSummary):
    """A reaction from the ground state to each other one. The least precise decides the effort."""

    @cached_property
    def gaps(self) -> dict[str, ReactionSummary]:
        """By the name of the excited state."""
        ground, *excited = self.reaction.species
        return {
            one.name: ReactionSummary(replace(self.reaction, species=[ground, one]), self.summaries)
            for one in excited
        }

    @property
    def _least_precise(self) -> ReactionSummary:
        return max(self.gaps.values(), key=lambda gap: gap.estimate.error)

    @property
    def sum_of_answers(self) -> Estimate:
        return self._least_precise.sum_of_answers

    @property
    def estimate(self) -> Estimate:
        return self._least_precise.estimate

    @cached_property
    def fit(self) -> dict[str, Any] | None:
        """One that is in doubt, if any is. None unless all gaps have one."""
        fits = self.fits()
        if len(fits) < len(self.gaps):
            return None
        return max(fits, key=lambda fit: len(fit["warnings"]))

    @property
    def excitations(self) -> list[dict[str, Any]]:
        """As results.json has them. The job must have finished."""
        species = {one.name: one for one in self.reaction.species}
        return [self._excitation(species[name]) for name in self.reaction.states]

    def _answer(self) -> dict[str, Any]:
        return {"excitations": self.excitations if self.is_finished else None}

    def fits(self) -> list[dict[str, Any]]:
        return [{"state": name} | gap.fit for name, gap in self.gaps.items() if gap.fit]

    def _excitation(self, species: Species) -> dict[str, Any]:
        gap = self.gaps[species.name].estimate
        tree = self.summaries[species.name].tree
        ground = self.summaries[self.reaction.as_given.name].tree
        return vars(gap) | {
            "species": species.name,
            "label": state_label(species),
            "spin": species.spin,
            "irrep": species.irrep,
            "root": species.root,
            "configuration": _change(ground["state"], tree["state"]),
            "weight": tree["state"]["main_configuration"]["weight"],
            **transition_entry(species.transition, gap, ground, tree),
            "overlaps": overlap_entries(tree),
        }

    def _final_warnings(self) -> list[str]:
        found = [
            f"the gap to {name}: {warning}"
            for name, gap in self.gaps.items()
            for warning in gap.difference_warnings()
        ]
        pairs = permutations(self.reaction.species, 2)
        return found + [warning for pair in pairs if (warning := self._change_of_order(*pair))]

    def _change_of_order(self, lower: Species, upper: Species) -> str | None:
        """If `upper` should lie above `lower`, and does not."""
        is_alike = (lower.spin, lower.irrep) == (upper.spin, upper.irrep)
        is_ranked = (lower.name, upper.name) in map(tuple, self.reaction.order)
        if not (
            lower.is_given or is_ranked or (is_alike and (lower.root or 1) < (upper.root or 1))
        ):
            return None
        first, second = (self.energy_of(one) or Estimate(math.nan, 0.0) for one in (lower, upper))
        excess = Estimate(first.value - second.value, math.hypot(first.error, second.error))
        if not excess.value > _SIGNIFICANT * excess.error:
            return None
        names = state_label(upper), state_label(lower)
        return f"change of order: {names[0]} lies {excess} hartree below {names[1]}"


def state_label(species: Species) -> str:
    """The root and the term, as in 2 1A1."""
    return f"{species.root} {species.spin + 1}{species.irrep}"


def _change(ground: dict[str, Any], excited: dict[str, Any]) -> str:
    """From one main configuration to the other, as in 1b1 -> 4a1."""
    before, after = (state["main_configuration"]["occupations"] for state in (ground, excited))

    def surplus(more: dict[str, int], fewer: dict[str, int]) -> str:
        counts = {name: count - fewer.get(name, 0) for name, count in more.items()}
        return " ".join(name + (f"^{n}" if n > 1 else "") for name, n in counts.items() if n > 0)

    if before == after:
        return "as the ground state"
    return f"{surplus(before, after)} -> {surplus(after, before)}"
