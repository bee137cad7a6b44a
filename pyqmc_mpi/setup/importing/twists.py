"""The supercell and the twists of an input, where the k-points of its file have to supply them."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile
from pyqmc_mpi.input.schema import SystemInput, TwistGrid
from pyqmc_mpi.input.schema.cell import MOST_ALONG_A_GRID, MOST_TWISTS, Twists
from pyqmc_mpi.setup.importing.k_points import (
    SAME_FRACTION,
    KPoints,
    distinct,
    is_mesh,
    mesh_sizes,
)
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.cell import is_whole
from pyqmc_mpi.system.supercell import Crystal

_MOST_LISTED = 4


def choose_supercell(points: KPoints, given: SystemInput, content: OrbitalFile) -> Integers:
    """With no `twists`, by default that of which the file's mesh is one twist.

    Stated `twists` are those of the file's own cell. But PySCF's SCF is made for one twist of a
    supercell, and to state that one only confirms it.
    """
    if given.supercell:
        return np.array(given.supercell)
    meshes = [mesh for mesh in (points.sampled, points.own) if is_mesh(mesh)]
    if given.twists:
        for mesh in meshes if given.has_one_twist and content.contractions else ():
            sizes = mesh_sizes(mesh)
            offset = sizes * mesh[0] - given.first_twist
            if (abs(offset - np.rint(offset)) < sizes * SAME_FRACTION).all():
                return np.diag(sizes)
        return np.eye(3, dtype=np.int64)
    if not meshes:
        raise FileFault(
            "its k-points are no plain mesh. State the `system.supercell` that they belong to, or "
            "the `twists` to take from them"
        )
    whole, stored = mesh_sizes(meshes[0]), mesh_sizes(meshes[-1])
    if points.may_be_reduced and (whole != stored).any():
        raise FileFault(
            f"its k-points may be those of a mesh reduced by symmetry, which it does not say. If "
            f"so, state `supercell: {whole.tolist()}`. If they are all that it had, state "
            f"`twists: {_tidy(stored * meshes[-1][0]).tolist()}`"
        )
    return np.diag(whole)


def default_twists(points: KPoints, crystal: Crystal) -> Floats:
    """(any, 3): those of the file, if it has just one or an even grid of them."""
    twists = _touched(points, crystal)
    whole = _whole(points, crystal, twists)
    if len(whole) == len(twists) and (is_mesh(points.sampled) or is_mesh(twists)):
        return twists
    if len(whole) == len(twists):
        cause = "its twists are no even grid, so their plain mean would not be that of the crystal"
    else:
        cause = "its k-points are not those of one twist of `system.supercell`, or of several"
    raise FileFault(f"{cause}. {_offer(whole, crystal)}")


def as_input(twists: Floats) -> Twists:
    """The value of `system.twists` for these."""
    if len(twists) > MOST_TWISTS:
        raise FileFault(
            f"its {len(twists)} twists are more than the limit of {MOST_TWISTS}. State `twists`, "
            "or a larger `supercell`"
        )
    sizes = mesh_sizes(twists)
    if is_mesh(twists) and sizes.max() <= MOST_ALONG_A_GRID:
        shift = _tidy(sizes * twists[0])
        return TwistGrid(grid=sizes.tolist(), shift=shift.tolist() if shift.any() else None)
    return [(x, y, z) for x, y, z in twists.tolist()]


def check_twist(points: KPoints, crystal: Crystal) -> None:
    fractions = points.fractions(crystal.k_points)
    if len(lacking := fractions[~points.has(fractions)]):
        raise FileFault(
            f"the twist {_shown(crystal.twist)} needs the k-point {_shown(lacking[0])}, in "
            "fractions of the reciprocal vectors, which it neither holds nor gives by symmetry. "
            + _offer(_whole(points, crystal, _touched(points, crystal)), crystal)
        )


def twist_turns(points: KPoints, crystal: Crystal) -> Integers:
    """(any, 3, 3): the symmetries of both the bands and the supercell, acting on rows of twists."""
    turns = np.array([points.turn(one) for one in points.operations if not one.swaps_spins])
    on_twists = np.linalg.inv(crystal.matrix.T) @ turns @ crystal.matrix.T
    return np.rint([turn for turn in on_twists if is_whole(turn)]).astype(np.int64)


def _touched(points: KPoints, crystal: Crystal) -> Floats:
    """The twists that the file's k-points belong to."""
    tolerance = SAME_FRACTION * abs(crystal.matrix).sum(axis=1).max()
    return _tidy(distinct(points.sampled @ crystal.matrix.T, tolerance))


def _whole(points: KPoints, crystal: Crystal, twists: Floats) -> Floats:
    """Those that have all their k-points."""
    at_gamma = points.fractions(replace(crystal, twist=(0.0, 0.0, 0.0)).k_points)
    offsets = twists @ np.linalg.inv(crystal.matrix).T
    needed = (offsets[:, None] + at_gamma).reshape(-1, 3)
    return np.asarray(twists[points.has(needed).reshape(len(twists), -1).all(axis=1)])


def _tidy(twists: Floats) -> Floats:
    """Each fraction in (-1/2, 1/2], and exactly 0 or 1/2 if it is meant to be."""
    halves = np.rint(2 * twists) / 2
    twists = np.where(abs(twists - halves) < SAME_FRACTION, halves, twists)
    return np.asarray((twists - np.ceil(twists - 0.5)).round(12) + 0.0)


def _offer(whole: Floats, crystal: Crystal) -> str:
    sizes = np.diag(crystal.matrix)
    matrix = sizes if np.array_equal(np.diag(sizes), crystal.matrix) else crystal.matrix
    if not len(whole):
        return f"It has no whole twist of the supercell {matrix.tolist()}: choose another"
    listed = ", ".join(map(_shown, whole[:_MOST_LISTED]))
    more = f" and {len(whole) - _MOST_LISTED} more" if len(whole) > _MOST_LISTED else ""
    return f"For the supercell {matrix.tolist()}, state `twists` from {listed}{more}"


def _shown(fractions: Floats | tuple[float, ...]) -> str:
    return "[" + ", ".join(f"{round(fraction, 6):zg}" for fraction in fractions) + "]"
