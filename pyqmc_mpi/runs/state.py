"""The state of a run, and its form in a checkpoint."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.input import dump_input
from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.optimization.progress import Progress, Step
from pyqmc_mpi.parallel.balance import regroup
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.storage.trial_file import trial_from_tree, trial_to_tree
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.version import __version__
from pyqmc_mpi.wavefunction.trial import OptimisedJastrow, Trial

Place = tuple[int, int]  # a stage, and a series in it
INHERITED: Place = (-1, 0)  # the walkers taken from another run


@dataclass(eq=False)
class RunState:
    """The state of a run. Apart from the walkers, it is the same on all ranks.

    text         the input as written
    given        the input as `changes.comparable` puts it
    resolved     the input with every choice made
    pool         the configurations from which first walkers are drawn
    description  where the orbitals came from
    electronic_state            as results.json has it under `state`, where it is known
    sampled_determinant_energy  from VMC, where `determinant_energy` is not known
    mean_field_energy, twist_excess  as in `TrialDeterminants`
    overlaps     of the latest trial function with its lower states, once they are measured
    unattended   whether this job's input has no `stages`; it is not stored
    optimised    as in the `Task`; nor is this
    stages       those begun so far
    """

    text: str
    given: Tree
    resolved: Input
    trial: Trial  # before any optimisation
    pool: Floats
    description: str
    determinant_energy: float | None
    warnings: list[str]
    electronic_state: Tree | None = None
    sampled_determinant_energy: Estimate | None = None
    mean_field_energy: float | None = None
    twist_excess: float | None = None
    overlaps: Tree | None = None
    unattended: bool = False
    optimised: Mapping[int, OptimisedJastrow] = field(default_factory=dict)
    status: str = "running"
    stages: list[Progress | list[Record]] = field(default_factory=list)
    # Every series keeps its walkers, so that any of them can be extended.
    populations: dict[Place, Population] = field(default_factory=dict)

    @property
    def optimisations(self) -> dict[int, Progress]:
        """By the index of their stage."""
        return {k: stage for k, stage in enumerate(self.stages) if isinstance(stage, Progress)}

    @property
    def series(self) -> dict[int, list[Record]]:
        """Likewise, the records of the other stages."""
        return {k: stage for k, stage in enumerate(self.stages) if isinstance(stage, list)}

    def trial_at(self, stage: int) -> Trial:
        """The wave function that a stage starts with."""
        earlier = [progress.trial for k, progress in self.optimisations.items() if k < stage]
        return earlier[-1] if earlier else self.trial

    def population_before(self, place: Place) -> Population | None:
        earlier = [other for other in self.populations if other < place]
        return self.populations[max(earlier)] if earlier else None

    def to_tree(self) -> Tree:
        sampled = self.sampled_determinant_energy
        return {
            "version": __version__,
            "status": self.status,
            "text": self.text,
            "given": self.given,
            "resolved": dump_input(self.resolved),
            "trial": trial_to_tree(self.trial),
            "pool": self.pool,
            "description": self.description,
            "determinant_energy": self.determinant_energy,
            "sampled_determinant_energy": sampled and vars(sampled),
            "mean_field_energy": self.mean_field_energy,
            "twist_excess": self.twist_excess,
            "state": self.electronic_state,
            "overlaps": self.overlaps,
            "warnings": self.warnings,
            "stages": [_stage_to_tree(stage) for stage in self.stages],
            "populations": [
                {"place": place, "width": p.walkers.shape[1], "counts": p.counts.tolist()}
                for place, p in self.populations.items()
            ],
        }

    def walker_table(self) -> Floats:
        """This rank's walkers of all populations, as one array (walkers, 1 + largest width).

        A row holds the index of the walker's population, then the walker, then zeros as padding.
        """
        parts = [population.walkers for population in self.populations.values()]
        width = max((part.shape[1] for part in parts), default=0)
        table = np.zeros((sum(map(len, parts)), 1 + width))
        first = 0
        for number, part in enumerate(parts):
            rows = table[first : first + len(part)]
            rows[:, 0] = number
            rows[:, 1 : 1 + part.shape[1]] = part
            first += len(part)
        return table

    @classmethod
    def from_tree(cls, tree: Tree, resolved: Input) -> "RunState":
        plain = ("text", "given", "pool", "description", "determinant_energy", "warnings")
        sampled = tree["sampled_determinant_energy"]
        return cls(
            resolved=resolved,
            trial=trial_from_tree(tree["trial"]),
            electronic_state=tree["state"],
            sampled_determinant_energy=sampled and Estimate(**sampled),
            stages=[_stage_from_tree(stage) for stage in tree["stages"]],
            overlaps=tree.get("overlaps"),
            mean_field_energy=tree.get("mean_field_energy"),
            twist_excess=tree.get("twist_excess"),
            **{name: tree[name] for name in plain},
        )


def populations_from(world: World, tree: Tree, table: Floats) -> dict[Place, Population]:
    """The populations in a `table` that `RunState.walker_table` made. Collective."""
    populations = {}
    for number, entry in enumerate(tree["populations"]):
        is_member = table[:, 0] == number
        walkers = table[is_member, 1 : 1 + entry["width"]]
        populations[tuple(entry["place"])] = _population(world, walkers, np.array(entry["counts"]))
    return populations


def _population(world: World, walkers: Floats, counts: Integers) -> Population:
    """A stored population. With the same number of ranks, each walker returns to its old rank.

    The optimiser's sums are rounded rank by rank, so its bits depend on where the walkers are.
    """
    if len(counts) != world.size:
        return Population.spread(world, walkers)
    return Population(world, regroup(world, walkers, counts), counts)


def _stage_to_tree(stage: Progress | list[Record]) -> Tree:
    if isinstance(stage, Progress):
        parts = {
            "kind": "optimize",
            "trial": trial_to_tree(stage.trial),
            "path": [asdict(step) for step in stage.path],
            "converged": stage.converged,
            "stalled": stage.gains_ended and not stage.converged,
        }
        return vars(stage) | parts | {"below": stage.below and _stage_to_tree(stage.below)}
    return {"kind": stage[0].kind, "series": [record.to_tree() for record in stage]}


def _stage_from_tree(tree: Tree) -> Progress | list[Record]:
    if tree["kind"] != "optimize":
        return [Record.from_tree(series) for series in tree["series"]]
    return _progress_from_tree(tree)


def _progress_from_tree(tree: Tree) -> Progress:
    plain = ("iterations", "stalls", "parameters", "core_seconds")
    return Progress(
        trial_from_tree(tree["trial"]),
        path=[Step.from_tree(step) for step in tree["path"]],
        is_taken_over=tree.get("is_taken_over", False),
        lower_done=tree.get("lower_done", 0),
        below=_progress_from_tree(tree["below"]) if tree.get("below") else None,
        **{name: tree[name] for name in plain},
    )
