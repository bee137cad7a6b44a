"""The orbitals of a solid as a tree of arrays."""

from dataclasses import fields

import numpy as np

from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch, Group
from pyqmc_mpi.wavefunction.periodic.gaussian_bloch import GaussianBloch
from pyqmc_mpi.wavefunction.periodic.plane_wave_bloch import Amplitudes, PlaneWaveBloch
from pyqmc_mpi.wavefunction.periodic.spheres import Spheres
from pyqmc_mpi.wavefunction.shell import Shell


def bloch_to_tree(bloch: Bloch, with_amplitudes: bool) -> Tree:
    """Without any shells, which the expansion holds."""
    names = (field.name for field in fields(bloch) if field.name not in ("shells", "amplitudes"))
    tree = {name: getattr(bloch, name) for name in names}
    if isinstance(bloch, PlaneWaveBloch):
        tree["sets"] = [list(map(_group_to_tree, own)) for own in bloch.sets]
        tree["spheres"] = bloch.spheres and vars(bloch.spheres)
        if with_amplitudes:
            tree["amplitudes"] = [list(map(vars, own)) for own in bloch.held_amplitudes]
    return tree


def bloch_from_tree(tree: Tree, shells: tuple[Shell, ...]) -> Bloch:
    if shells:
        return GaussianBloch(**tree, shells=shells)
    parts: Tree = {
        "sets": [list(map(_group_from_tree, own)) for own in tree["sets"]],
        "spheres": tree["spheres"] and Spheres(**tree["spheres"]),
    }
    if "amplitudes" in tree:
        parts["amplitudes"] = [[Amplitudes(**one) for one in own] for own in tree["amplitudes"]]
    return PlaneWaveBloch(**tree | parts)


def _group_to_tree(group: Group) -> Tree:
    return group._asdict() | {"fraction": group.fraction.tolist()}  # cheaper than a dataset


def _group_from_tree(tree: Tree) -> Group:
    return Group(np.array(tree["fraction"]), tree["columns"], tree["in_pairs"])
