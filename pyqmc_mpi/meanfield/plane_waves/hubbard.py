"""DFT+U in Dudarev's form, E_U = U/2 sum Tr n (1 - n), on the free atoms' outer d or f orbitals."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pyqmc_mpi.meanfield.plane_waves.atom import PseudoAtom, valence_shells
from pyqmc_mpi.meanfield.plane_waves.basis import Basis, Orbitals
from pyqmc_mpi.system import Atom, Floats
from pyqmc_mpi.system.symmetry import SpaceGroup
from pyqmc_mpi.wavefunction.polynomials import solid_harmonics


@dataclass(frozen=True, eq=False)
class _Site:
    """One atom's shell, whose orbitals have these `places` among those of all sites."""

    atom: int
    momentum: int
    electrons: int
    radial: CubicSpline
    places: slice


class Hubbard:
    """`strengths` has U by element, in hartree. An occupation n is a real (orbitals, orbitals)."""

    def __init__(
        self, atoms: tuple[Atom, ...], free: dict[str, PseudoAtom], strengths: dict[str, float]
    ) -> None:
        self._atoms = atoms
        self._sites: list[_Site] = []
        values: list[float] = []
        for index, atom in enumerate(atoms):
            if strength := strengths.get(atom.symbol):
                momentum, electrons = correlated_shell(atom)
                places = slice(len(values), len(values) + 2 * momentum + 1)
                radial = free[atom.symbol].orbitals[momentum]
                self._sites.append(_Site(index, momentum, electrons, radial, places))
                values += [strength] * (2 * momentum + 1)
        self.strengths = np.array(values)
        self.size = len(values)

    def orbitals(self, basis: Basis) -> Orbitals:
        rows: list[Orbitals] = [np.zeros((0, len(basis)), dtype=basis.NUMBER)]
        for site in self._sites:
            radial = site.radial(basis.lengths)[:, -1:]
            rows.append(
                basis.centred(site.momentum, radial, self._atoms[site.atom].position[None])[0, 0]
            )
        return np.vstack(rows)

    def first_occupations(self, excesses: Floats) -> Floats:
        """Of a spin that has these `excesses` (atoms,) over half of each free atom's electrons."""
        diagonal = np.zeros(self.size)
        for site in self._sites:
            diagonal[site.places] = (site.electrons / 2 + excesses[site.atom]) / (
                2 * site.momentum + 1
            )
        return np.diag(np.clip(diagonal, 0, 1))

    def symmetric(self, occupations: Floats, group: SpaceGroup) -> Floats:
        """The blocks of the atoms, averaged over the group."""
        total = np.zeros_like(occupations)
        by_atom = {site.atom: site for site in self._sites}
        for rotation, images in zip(group.rotations, group.images, strict=True) if by_atom else ():
            for site in self._sites:
                turn = _harmonic_rotation(site.momentum, rotation)
                image = by_atom[images[site.atom]].places
                total[image, image] += turn.T @ occupations[site.places, site.places] @ turn
        return total / len(group.turns)

    def potential(self, occupations: Floats) -> Floats:
        """dE_U / dn, for one spin."""
        return np.asarray(self.strengths[:, None] * (np.eye(self.size) / 2 - occupations))

    def double_counting(self, occupations: Floats) -> float:
        """E_U less what the levels hold of it, for one spin: U/2 Tr n^2."""
        return float(self.strengths @ np.square(occupations).sum(axis=1) / 2)


def correlated_shell(atom: Atom) -> tuple[int, int]:
    """The l and the electrons of its outermost shell of the highest l, or of d if f is full."""
    shells = {momentum: counts[-1] for momentum, counts in valence_shells(atom).items()}
    if shells.get(3) == 14 and 0 < shells.get(2, 0) < 10:
        return 2, shells[2]
    return max(shells.items())


def _harmonic_rotation(momentum: int, rotation: Floats) -> Floats:
    """D in Y(r R) = Y(r) D."""
    points = np.random.default_rng(0).standard_normal((4 * momentum + 2, 3))
    before, after = (solid_harmonics(momentum, at) for at in (points, points @ rotation))
    return np.asarray(np.linalg.lstsq(before, after, rcond=None)[0])
