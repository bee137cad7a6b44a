"""The species of a twist average: one run for each twist that symmetry leaves distinct."""

from itertools import product

import numpy as np

from pyqmc_mpi.input.schema import SystemInput, TwistGrid
from pyqmc_mpi.jobs.reaction.species import first_unit_cost
from pyqmc_mpi.storage.reaction_file import Species
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.symmetry import rotations

_SAME_TWIST = 1e-7


def twist_species(given: SystemInput, whole: System) -> list[Species]:
    """Each has the share of all twists that it stands for as its coefficient."""
    twists = _listed(given)
    distinct, counts = distinct_twists(twists, whole)
    return [
        Species(
            name=f"twist_{number}",
            coefficient=count / len(twists),
            atoms=list(range(len(given.atoms or ()))),
            charge=0,
            spin=whole.up - whole.down,
            has_ecp=bool(given.ecp),
            is_given=number == 1,
            unit_cost=first_unit_cost(whole),
            twist=twist.tolist(),
        )
        for number, (twist, count) in enumerate(zip(distinct, counts, strict=True), 1)
    ]


def _listed(given: SystemInput) -> Floats:
    if not isinstance(given.twists, TwistGrid):
        return np.array(given.twists)
    sizes = np.array(given.twists.grid)
    fractions = np.array(list(product(*map(range, sizes)))) / sizes
    return np.asarray(fractions - (fractions > 0.5))


def distinct_twists(twists: Floats, system: System) -> tuple[list[Floats], list[int]]:
    """Under the crystal's rotations and the reversal of time, with the count of each."""
    assert system.cell is not None
    lattice = system.cell.lattice
    on_fractions = np.linalg.inv(lattice).T @ np.array(rotations(system)) @ lattice.T
    operations = np.concatenate([on_fractions, -on_fractions])
    distinct = []
    counts = []
    while len(twists):
        offsets = twists[:, None] - twists[0] @ operations
        is_alike = (abs(offsets - np.rint(offsets)) < _SAME_TWIST).all(axis=2).any(axis=1)
        distinct.append(twists[0])
        counts.append(int(is_alike.sum()))
        twists = twists[~is_alike]
    return distinct, counts
