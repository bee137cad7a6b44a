"""Determinants that differ from a given one by an electron, or a pair, in the frontier orbitals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from pyqmc_mpi.meanfield.search.determinant import Determinant
from pyqmc_mpi.meanfield.search.mean_field import MeanField, Point
from pyqmc_mpi.system import Flags, Floats, Integers, System

# The atomic numbers whose d or f shell can be open, with its l.
_METALS = {
    **dict.fromkeys([*range(21, 31), *range(39, 49), *range(71, 81), *range(103, 113)], (2,)),
    **dict.fromkeys([*range(57, 71), *range(89, 103)], (2, 3)),
}
# In hartree below the highest occupied level: a d or f shell that lies deeper is part of the core.
_DEEPEST_HOLE = 1.0
_HOLES = 4  # the highest occupied orbitals that may lose an electron, besides a metal's


@dataclass(frozen=True, eq=False)
class Frontier:
    """Where electrons may be taken from and put.

    particles     How many of the lowest empty orbitals.
    window        The largest excitation energy before the orbitals relax, in hartree.
    metal_shells  (functions, functions): the projector on the d and f functions of the metals,
                  whose orbitals can lie below many of the ligands'. None without any.
    """

    particles: int
    window: float
    metal_shells: Floats | None


def frontier_of(mol: gto.Mole, system: System) -> Frontier:
    momenta = [() if atom.ghost else _METALS.get(atom.atomic_number, ()) for atom in system.atoms]
    if not any(momenta):
        return Frontier(particles=3, window=0.25, metal_shells=None)
    wanted = [mol.bas_angular(k) in momenta[mol.bas_atom(k)] for k in range(mol.nbas)]
    chosen = np.repeat(wanted, np.diff(mol.ao_loc))
    columns = mol.intor("int1e_ovlp")[:, chosen]
    projector = columns @ np.linalg.pinv(columns[chosen], hermitian=True) @ columns.T
    particles = 14 if any(3 in atom_momenta for atom_momenta in momenta) else 8
    return Frontier(particles=particles, window=0.6, metal_shells=projector)


def excitations(field: MeanField, point: Point, frontier: Frontier) -> Iterator[Determinant]:
    """The single and pair excitations of `point` that keep its spin."""
    for spin in (0, 1):
        yield from single_excitations(field, point, frontier, spin, spin)
    if point.determinant.restricted:
        yield from _pair_excitations(field, point, frontier)


def single_excitations(
    field: MeanField, point: Point, frontier: Frontier, old_spin: int, new_spin: int
) -> Iterator[Determinant]:
    """The determinants in which one electron of `old_spin` is moved, and given `new_spin`."""
    targets = _vacancies(point.determinant, new_spin)
    if not targets.any():
        return
    for hole, ion in _ions(field, point, frontier, old_spin):
        among = targets.copy()
        if ion.determinant.restricted:
            among[hole] = False
        max_level = point.energy + frontier.window - ion.energy
        determinant, particles = _particles(ion, new_spin, among, max_level)
        for particle in particles[: frontier.particles]:
            yield determinant.with_occupation(new_spin, particle, True)


def _pair_excitations(field: MeanField, point: Point, frontier: Frontier) -> Iterator[Determinant]:
    targets = _vacancies(point.determinant, 0)
    for hole, ion in _ions(field, point, frontier, 1):
        max_level = point.energy + frontier.window / 2 - ion.energy
        determinant, particles = _particles(ion, 1, targets, max_level)
        emptied = determinant.with_occupation(0, hole, False)
        for particle in particles[: frontier.particles]:
            yield emptied.with_occupation(0, particle, True).with_occupation(1, particle, True)


def _vacancies(determinant: Determinant, spin: int) -> Flags:
    """(orbitals,): where an electron of `spin` can be added.

    In a restricted determinant, a down electron can only join an up one.
    """
    up, down = determinant.occupied
    if determinant.restricted and spin:
        return np.asarray(up & ~down)
    return np.asarray(~determinant.occupied[spin])


def _ions(
    field: MeanField, point: Point, frontier: Frontier, spin: int
) -> Iterator[tuple[int, Point]]:
    """Each frontier orbital that can lose an electron of `spin`, and the determinant without it."""
    determinant = point.determinant
    up, down = determinant.occupied
    among = up & ~down if determinant.restricted and not spin else determinant.occupied[spin]
    if not among.any():
        return
    index = determinant.orbital_set(spin)
    fock = point.fock[spin]
    groups = [(among, _HOLES)]
    if frontier.metal_shells is not None:
        determinant, shares = determinant.diagonalised(index, among, frontier.metal_shells)
        metal = among & (shares > 0.6)
        groups = [(among & ~metal, _HOLES), (metal, len(metal))]
    for group, _ in groups:
        determinant, levels = determinant.diagonalised(index, group, fock)
    shallow = levels > levels[among].max() - _DEEPEST_HOLE
    for group, count in groups:
        for hole in _in_order(-levels, group & shallow)[:count]:
            yield hole, field.at(determinant.with_occupation(spin, hole, False))


def _particles(
    ion: Point, spin: int, among: Flags, max_level: float
) -> tuple[Determinant, Integers]:
    """The empty orbitals in the field of the ion whose energy is below `max_level`, lowest first.

    Those of the neutral molecule see one electron too many, and are too diffuse.
    """
    index = ion.determinant.orbital_set(spin)
    determinant, levels = ion.determinant.diagonalised(index, among, ion.fock[spin])
    return determinant, _in_order(levels, among & (levels < max_level))


def _in_order(values: Floats, among: Flags) -> Integers:
    """The indices `among`, by rising value. Degenerate ones keep their order."""
    indices = np.flatnonzero(among)
    return indices[np.argsort(values[indices].round(6), kind="stable")]
