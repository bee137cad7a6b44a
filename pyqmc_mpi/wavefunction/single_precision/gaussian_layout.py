"""Lays out the shells of some orbitals as the tables of a `WalkerGaussians`."""

import itertools
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.simd import (
    SINGLE_WIDTH,
    WIDTH,
    Lanes,
    Single,
    Singles,
    SingleVector,
    Vector,
    aligned,
    in_every_lane,
    zeros,
)
from pyqmc_mpi.simd.singles import along_lanes, registers_for
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.basis import CENTRE, FIRST_FUNCTION, FIRST_TERM, MOMENTUM, Basis
from pyqmc_mpi.wavefunction.basis_layout import function_centres, unpaired
from pyqmc_mpi.wavefunction.harmonics import (
    HIGHEST_MOMENTUM,
    harmonic_tables,
    normalisation,
    number_in_level,
)
from pyqmc_mpi.wavefunction.orbitals import OrbitalSet, compress
from pyqmc_mpi.wavefunction.single_precision.gaussians import SingleHarmonics, WalkerGaussians
from pyqmc_mpi.wavefunction.single_precision.neighbours import compact_order, middle_of
from pyqmc_mpi.wavefunction.single_precision.rows import BLOCK, PARTS, RowSums

_NEGLIGIBLE = 2e-8  # bohr^(-3/2). Cutting shells off there costs up to 3e-7 hartree per electron


@dataclass(frozen=True, eq=False)
class _Shell:
    centre: Floats
    momentum: int
    terms: Floats  # (primitives, 2): -a / ln 2 and c, from diffuse to tight
    coefficients: Floats  # (2 l + 1, orbitals)

    @property
    def reaches(self) -> Floats:
        """In bohr, for each block of orbitals. A normalised Y_lm^2 is at most (2 l + 1) / 4 pi."""
        functions, orbitals = self.coefficients.shape
        norms = np.array([normalisation(self.momentum, (m + 1) // 2) for m in range(functions)])
        of_orbitals = abs(self.coefficients / norms[:, None]).max(axis=0)
        of_blocks = np.maximum.reduceat(of_orbitals, np.arange(0, orbitals, BLOCK))
        decays, weights = self.terms.T
        r = np.linspace(0, np.sqrt(-60 / decays[0]), 400)
        radial = r**self.momentum * (np.exp2(np.outer(r * r, decays)) @ abs(weights))
        sizes = np.sqrt(functions / (4 * np.pi)) * np.outer(of_blocks, radial)
        return np.asarray(np.where(sizes > _NEGLIGIBLE, r, 0.0).max(axis=1))


def build_gaussians(orbitals: OrbitalSet) -> WalkerGaussians:
    """For what `compress` makes of the `orbitals` of one determinant."""
    basis, coefficients, _ = compress(orbitals, True)
    order = _neighbours_together(function_centres(basis), coefficients)
    groups = _in_groups(_shells(basis, unpaired(basis, coefficients)[:, order]))
    origin = middle_of(orbitals.centres)
    terms = [_terms(group) for group in groups]
    rows = [_rows(group) for group in groups]
    columns = (
        [group[0].momentum for group in groups] + [0],
        np.cumsum([0, *map(len, terms)]),
        np.cumsum([0, *map(len, rows)]),
    )
    squares = _of_lanes([[shell.reaches**2 for shell in group] for group in groups])
    table = aligned(Single, np.vstack(rows))
    entries = np.zeros(len(table), dtype=np.int64)
    return WalkerGaussians(
        count=coefficients.shape[1],
        order=order,
        origin=in_every_lane(Vector, origin[None]),
        groups=np.column_stack(columns),
        centres=aligned(SingleVector, _of_lanes([[s.centre - origin for s in g] for g in groups])),
        reach_squares=aligned(Singles, squares.max(axis=1)),
        block_squares=aligned(Singles, squares.transpose(1, 0, 2)),
        terms=aligned(Singles, np.vstack(terms)),
        sums=RowSums(
            table=table, weights=zeros(Single, PARTS, len(table)), rows=entries, places=entries
        ),
        harmonics=SingleHarmonics(**harmonic_tables(1, Singles, SingleVector)),
        near_groups=np.zeros(len(groups), dtype=np.int64),
        near_squares=zeros(Singles, len(groups)),
        weights=zeros(Singles, registers_for(coefficients.shape[1])),
        folded=zeros(Singles, 2 * HIGHEST_MOMENTUM + 1),
        points=zeros(SingleVector, WIDTH),
        squares=zeros(Singles, WIDTH),
        radials=zeros(Singles, WIDTH),
        totals=zeros(Singles, WIDTH),
        results=zeros(Lanes, 1),
    )


def _neighbours_together(centres: Floats, coefficients: Floats) -> Integers:
    """The orbitals by where their largest function is, in an order that keeps the sign of D."""
    order = compact_order(centres[abs(coefficients).argmax(axis=0)])
    if np.linalg.det(np.eye(len(order))[order]) < 0:
        order[:2] = order[1], order[0]
    return order


def _shells(basis: Basis, coefficients: Floats) -> list[_Shell]:
    """`coefficients` are those of the functions of `basis`, which may lack some m."""
    decays = np.asarray(basis.decays)[np.asarray(basis.term_primitive)]
    terms = np.column_stack([decays, np.asarray(basis.term_weights)[:, 0]])
    numbers = number_in_level(np.asarray(basis.function_harmonic))
    shells = []
    for own, following in itertools.pairwise(np.asarray(basis.shells)):
        functions = slice(own[FIRST_FUNCTION], following[FIRST_FUNCTION])
        complete = np.zeros((2 * own[MOMENTUM] + 1, coefficients.shape[1]))
        complete[numbers[functions]] = coefficients[functions]
        primitives = terms[own[FIRST_TERM] : following[FIRST_TERM]]
        centre = np.asarray(basis.positions)[own[CENTRE], :, 0]
        by_decay = primitives[np.argsort(-primitives[:, 0], kind="stable")]
        shells.append(_Shell(centre, int(own[MOMENTUM]), by_decay, complete))
    return shells


def _kind(shell: _Shell) -> tuple[int, bool]:
    return shell.momentum, len(shell.terms) > 1


def _in_groups(shells: list[_Shell]) -> list[list[_Shell]]:
    """One for each register. Lone primitives are kept apart from the contractions."""
    groups = []
    for _, members in itertools.groupby(sorted(shells, key=_kind), _kind):
        alike = list(members)
        ordered = [alike[k] for k in compact_order(np.array([shell.centre for shell in alike]))]
        groups += [ordered[k : k + SINGLE_WIDTH] for k in range(0, len(ordered), SINGLE_WIDTH)]
    return groups


def _of_lanes(values: list[list[Floats]]) -> Floats:
    """(groups, ..., SINGLE_WIDTH), from a value for each shell of each group."""
    return np.concatenate([along_lanes(np.array(one)) for one in values])


def _terms(group: list[_Shell]) -> Floats:
    """(terms, 2, SINGLE_WIDTH). A term that a shell lacks is so tight that it is skipped."""
    table = np.zeros((max(len(shell.terms) for shell in group), 2, SINGLE_WIDTH))
    table[:, 0] = -1e9
    for lane, shell in enumerate(group):
        table[: len(shell.terms), :, lane] = shell.terms
    return table


def _rows(group: list[_Shell]) -> Floats:
    """(functions, orbitals in whole registers), by m and then by lane."""
    functions, orbitals = group[0].coefficients.shape
    table = np.zeros((functions, SINGLE_WIDTH, SINGLE_WIDTH * registers_for(orbitals)))
    table[:, : len(group), :orbitals] = np.stack([shell.coefficients for shell in group], axis=1)
    return table.reshape(functions * SINGLE_WIDTH, -1)
