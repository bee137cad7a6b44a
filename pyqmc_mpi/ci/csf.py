"""Determinants grouped into configuration state functions (CSFs) and cut at a threshold."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from pyqmc_mpi.ci.determinants import Determinants
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import Flags, Floats, Integers
from pyqmc_mpi.wavefunction.csf_space import listed_space
from pyqmc_mpi.wavefunction.expansion import Expansion
from pyqmc_mpi.wavefunction.shell import Shell

_MOST_OPEN_SHELLS = 12
# The share of the norm outside spin S = M that still counts as a solver's noise.
_CONTAMINATION = 1e-6


@dataclass(frozen=True, eq=False)
class _Csf:
    """`weight` times a normalised sum of determinants."""

    weight: float
    terms: Determinants


def csf_expansion(
    shells: tuple[Shell, ...],
    orbitals: Floats,
    determinants: Determinants,
    threshold: float,
    shell_of: Integers | None = None,
) -> Expansion:
    """The normalised expansion in the CSFs whose coefficient is at least `threshold`.

    A state of spin S = M gets genealogical CSFs. In any other, such as a selected CI that lacks
    some spin partners, the determinants of one spatial occupation form one CSF as they stand.
    Given the shell of each orbital, so do those of one occupation of the shells. No change of the
    weights can then spoil the term of an atom or a linear molecule.
    """
    groups = _by_occupation(determinants, threshold, shell_of)
    csfs = groups
    if len(orbitals) == 1 and shell_of is None:
        csfs = [csf for group in groups for csf in _spin_adapted(group)]
    lost = sum(group.weight**2 for group in groups) - sum(csf.weight**2 for csf in csfs)
    if lost > _CONTAMINATION:
        csfs = groups
    kept = [csf for csf in csfs if abs(csf.weight) >= max(threshold, 1e-10)]
    if not kept:
        raise SettingError(
            f"no CSF has a coefficient of {threshold:g} or more: lower the threshold",
            "threshold",
        )
    return _assemble(shells, orbitals, sorted(kept, key=lambda csf: -abs(csf.weight)))


@cache
def spin_functions(up: int, down: int) -> tuple[Flags, Floats]:
    """The genealogical spin functions with S = M of `up` + `down` electrons in as many orbitals.

    Returns which electrons are up in each product of spins (products, electrons), and the
    orthonormal functions (functions, products). A function is a path that adds +-1/2 to the
    total spin with each electron, and its coefficients are products of Clebsch-Gordan ones.
    """
    count = up + down
    chosen = list(combinations(range(count), up))
    products = np.zeros((len(chosen), count), dtype=bool)
    np.put_along_axis(products, np.array(chosen, dtype=np.int64), True, axis=1)
    steps = np.where(products, 1, -1)
    totals = steps.cumsum(axis=1)
    paths = (totals >= 0).all(axis=1)
    twice_s = totals[paths, None]
    rising = products[paths, None]
    aligned = steps * totals  # 2M, signed by the spin of the electron just added.
    numerator = np.where(rising, twice_s + aligned, twice_s + 2 - aligned).clip(min=0)
    factors = np.sqrt(numerator / np.where(rising, 2 * twice_s, 2 * twice_s + 4))
    return products, (factors * np.where(rising, 1, -steps)).prod(axis=2)


def reordering_signs(up: Flags, down: Flags) -> Floats:
    """(determinants,): the sign from putting all up electrons before all down ones.

    Spin functions hold with the electrons in the order of their orbitals.
    """
    earlier_downs = down.cumsum(axis=1) - down
    return np.asarray((-1.0) ** np.where(up, earlier_downs, 0).sum(axis=1))


def _by_occupation(
    determinants: Determinants, threshold: float, shell_of: Integers | None
) -> list[_Csf]:
    """One CSF for each spatial occupation whose share of the function reaches the threshold."""
    up = determinants.up
    down = determinants.down
    coefficients = determinants.coefficients / np.linalg.norm(determinants.coefficients)
    if shell_of is None:
        labels = _row_labels(np.packbits(np.hstack([up & down, up ^ down]), axis=1))
    else:
        labels = _row_labels(determinants.electrons_by_shell(shell_of))
    norms = np.sqrt(np.bincount(labels, coefficients**2))
    group_ends = np.bincount(labels).cumsum()
    members = np.split(np.argsort(labels, kind="stable"), group_ends[:-1])
    return [
        _Csf(float(norm), Determinants(up[rows], down[rows], coefficients[rows] / norm))
        for norm, rows in zip(norms, members, strict=True)
        if norm >= threshold and norm > 0
    ]


def _spin_adapted(group: _Csf) -> list[_Csf]:
    """The projections of one spatial occupation's determinants on its spin functions."""
    given = group.terms
    paired = given.up[0] & given.down[0]
    unpaired = given.up[0] ^ given.down[0]
    counts = int(given.up[0, unpaired].sum()), int(given.down[0, unpaired].sum())
    if sum(counts) > _MOST_OPEN_SHELLS or min(counts) == 0:
        return [group]
    products, functions = spin_functions(*counts)
    up, down = np.tile(paired, (2, len(products), 1))
    up[:, unpaired] = products
    down[:, unpaired] = ~products
    couplings = functions * reordering_signs(up, down)
    bits = 1 << np.arange(sum(counts))
    vector = np.bincount(given.up[:, unpaired] @ bits, given.coefficients, 2 ** sum(counts))
    weights = group.weight * couplings @ vector[products @ bits]
    return [
        _Csf(float(weight), Determinants(up[row != 0], down[row != 0], row[row != 0]))
        for weight, row in zip(weights, couplings, strict=True)
    ]


def _assemble(shells: tuple[Shell, ...], orbitals: Floats, csfs: list[_Csf]) -> Expansion:
    up = np.concatenate([csf.terms.up for csf in csfs])
    down = np.concatenate([csf.terms.down for csf in csfs])
    coupling = np.concatenate([csf.terms.coefficients for csf in csfs])
    owner = np.repeat(np.arange(len(csfs)), [len(csf.terms.up) for csf in csfs])
    weights = np.array([csf.weight for csf in csfs])
    same = _row_labels(np.packbits(np.hstack([up, down]), axis=1))
    contributions = weights[owner] * coupling
    totals = np.bincount(same, contributions)[same]  # A determinant can occur in several CSFs.
    order = np.lexsort((-np.abs(contributions), -np.abs(totals)))
    weights *= np.sign(totals[order[0]]) / np.linalg.norm(weights)
    up_lists, down_lists = (np.nonzero(f[order])[1].reshape(len(order), -1) for f in (up, down))
    space = listed_space(up_lists, down_lists, owner[order], coupling[order])
    return Expansion(shells, False, orbitals, space, weights)


def _row_labels(rows: np.typing.NDArray[np.uint8]) -> Integers:
    """(rows,): equal rows get equal labels, counted from 0."""
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel()
    return np.unique(as_bytes, return_inverse=True)[1]
