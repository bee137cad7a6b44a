"""The orbitals of a solid as a tree of arrays."""

from dataclasses import fields

from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch, Group
from pyqmc_mpi.wavefunction.periodic.gaussian_bloch import GaussianBloch
from pyqmc_mpi.wavefunction.periodic.plane_wave_bloch import Amplitudes, PlaneWaveBloch
from pyqmc_mpi.wavefunction.shell import Shell


def bloch_to_tree(bloch: Bloch) -> Tree:
    """Without any shells, which the expansion holds."""
    tree = {f.name: getattr(bloch, f.name) for f in fields(bloch) if f.name != "shells"}
    if isinstance(bloch, PlaneWaveBloch):
        tree["amplitudes"] = [list(map(vars, own)) for own in bloch.amplitudes]
    return tree


def bloch_from_tree(tree: Tree, shells: tuple[Shell, ...]) -> Bloch:
    if shells:
        return GaussianBloch(**tree, shells=shells)
    parts: Tree = {
        "sets": [[Group(*group) for group in own] for own in tree["sets"]],
        "amplitudes": [[Amplitudes(**one) for one in own] for own in tree["amplitudes"]],
    }
    return PlaneWaveBloch(**tree | parts)
