"""Decides at the end of a round whether a reaction needs another, and with what changes."""

from pyqmc_mpi.jobs.reaction.sharing import sweep_cost
from pyqmc_mpi.results.reaction_summary import ReactionSummary
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.runs.safeguards import may_add_timestep


def begin_next_round(summary: ReactionSummary, unattended: bool) -> str:
    """Make `summary.reaction` ready for another round, if it needs one. Gives why, or else ""."""
    reaction = summary.reaction
    reason = (
        _incomplete(summary)
        or (_add_timestep_if_poor(summary) if unattended else "")
        or _share_again_if_short(summary)
    )
    if reason:
        reaction.turn = 0
    return reason


def _incomplete(summary: ReactionSummary) -> str:
    """A species may have added a time step after the others ran, or have lost its folder."""
    reaction = summary.reaction
    if any(summary.energy_of(species) is None for species in reaction.runs):
        return "The run of a species is incomplete, so it is taken up again."
    answers = [run.answer or {} for run in summary.summaries.values()]
    if summary.fit is None and any("points" in answer for answer in answers):
        return "A species has added a time step, so the others get it too."
    return ""


def _add_timestep_if_poor(summary: ReactionSummary) -> str:
    reaction = summary.reaction
    last = str(len(reaction.stages) - 1)
    steps = reaction.timesteps.get(last)
    if not (summary.fit and summary.fit["warnings"] and isinstance(steps, list)):
        return ""
    if not all(may_add_timestep(run.last_records) for run in summary.summaries.values()):
        return ""
    reaction.timesteps[last] = [*steps, min(steps) / 2]
    return "The extrapolation of the difference is in doubt, so a smaller time step is added."


def _share_again_if_short(summary: ReactionSummary) -> str:
    """With the costs as measured. A round that added no sweeps has met the limit of `steps`."""
    reaction = summary.reaction
    target = reaction.target_error
    estimate = summary.estimate
    sweeps = sum(map(_sweeps, summary.summaries.values()))
    if target is None or not target < estimate.error < float("inf") or sweeps == reaction.sweeps:
        return ""
    reaction.sweeps = sweeps
    reaction.margin = estimate.error / summary.sum_of_answers.error
    for species in reaction.runs:
        run = summary.summaries[species.name]
        error = (run.answer or {})["energy"]["error"]
        species.unit_cost = error**2 * _sweeps(run) * sweep_cost(run.system.electrons)
    return f"The difference is {estimate} hartree. The runs go on, for an error of {target:g}."


def _sweeps(run: Summary) -> int:
    return sum(int(entry["walker_sweeps"]) for entry in run.last_entries)
