"""Lays out the shells that some orbitals use as the tables of a Basis."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.simd import Jet, Lanes, Vector, in_every_lane, zeros
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.basis import CENTRE, CUSP_RADIUS_SQUARED, FIRST_FUNCTION, Basis
from pyqmc_mpi.wavefunction.harmonics import (
    HIGHEST_MOMENTUM,
    new_harmonics,
    normalisation,
    place,
    quantum_numbers,
)
from pyqmc_mpi.wavefunction.shell import Shell
from pyqmc_mpi.wavefunction.sparsity import NEGLIGIBLE, equivalent_pairs_first, symmetry_adapt


@dataclass(frozen=True, eq=False)
class _UsedShell:
    shell: Shell
    m: Integers  # of its functions that some orbital uses
    coefficients: Floats  # (those functions, orbitals)

    @property
    def terms(self) -> Integers:
        return np.flatnonzero(self.shell.coefficients)


def build_basis(
    shells: tuple[Shell, ...],
    slater_type: bool,
    positions: Floats,
    cusp_radii: Floats,
    coefficients: Floats,
) -> tuple[Basis, Floats]:
    """The kernel for the functions that `coefficients` use, and the coefficients in its terms.

    Within its atom's cusp radius an s function is zero, since the cusp correction replaces it.
    """
    # Orbitals that vanish altogether still need a function to multiply by zero.
    idle = _UsedShell(shells[0], np.array([0]), coefficients[:1])
    used = _used_shells(shells, coefficients) or [idle]
    order, paired_shells = equivalent_pairs_first(
        [(s.shell.momentum, s.coefficients) for s in used]
    )
    used = [used[k] for k in order]
    degree = 1 if slater_type else 2  # of u in r
    atoms = sorted({s.shell.atom for s in used})
    primitives = sorted({(s.shell.atom, a) for s in used for a in s.shell.exponents[s.terms]})
    basis = Basis(
        slater_type=slater_type,
        paired_shells=paired_shells,
        positions=in_every_lane(Vector, positions[atoms]),
        centres=_centre_table(used, atoms, primitives),
        decays=np.array([-exponent / np.log(2) for _, exponent in primitives]),
        **_shell_tables(used, atoms, cusp_radii, degree),
        **_term_tables(used, primitives, degree),
        offsets=zeros(Vector, len(atoms)),
        radii=zeros(Lanes, len(atoms), 3),
        harmonics=new_harmonics(len(atoms)),
        primitives=zeros(Lanes, len(primitives)),
        functions=zeros(Jet, sum(len(s.m) for s in used)),
        angular_sums=zeros(Lanes, len(used)),
    )
    blocks = symmetry_adapt([s.coefficients for s in used], paired_shells)
    factors = np.array([normalisation(s.shell.momentum, m) for s in used for m in s.m.tolist()])
    return basis, factors[:, None] * np.vstack(blocks)


def function_norms(basis: Basis) -> Floats:
    """About the norm of each of the kernel's functions, if the shells are normalised.

    It is infinite where a cusp correction joins the function, and so needs its exact coefficient.
    """
    shells = np.asarray(basis.shells)
    sizes = np.diff(shells[:, FIRST_FUNCTION])
    of_shell = np.where(np.arange(len(sizes)) < basis.paired_shells, np.sqrt(2), 1.0)
    of_shell[np.asarray(basis.shell_numbers)[:, CUSP_RADIUS_SQUARED] > 0] = np.inf
    factors = [normalisation(*quantum_numbers(k)) for k in np.asarray(basis.function_harmonic)]
    return np.asarray(np.repeat(of_shell, sizes) / factors)


def function_centres(basis: Basis) -> Floats:
    """(functions, 3). A sum or a difference of two functions has that of one of them."""
    shells = np.asarray(basis.shells)
    centres = np.repeat(shells[:-1, CENTRE], np.diff(shells[:, FIRST_FUNCTION]))
    return np.asarray(basis.positions)[centres, :, 0]


def unpaired(basis: Basis, coefficients: Floats) -> Floats:
    """Coefficients of the functions themselves, from those of their sums and differences."""
    starts = np.asarray(basis.shells)[:, FIRST_FUNCTION]
    plain = coefficients.copy()
    for shell in range(0, basis.paired_shells, 2):
        first = slice(starts[shell], starts[shell + 1])
        second = slice(starts[shell + 1], starts[shell + 2])
        plain[first] = coefficients[first] + coefficients[second]
        plain[second] = coefficients[first] - coefficients[second]
    return plain


def _used_shells(shells: tuple[Shell, ...], coefficients: Floats) -> list[_UsedShell]:
    used = []
    ends = np.cumsum([shell.size for shell in shells])
    for shell, block in zip(shells, np.split(coefficients, ends[:-1]), strict=True):
        rows = np.flatnonzero((abs(block) > NEGLIGIBLE).any(axis=1))
        if len(rows) and shell.momentum > HIGHEST_MOMENTUM:
            raise InputError(
                f"basis functions go up to l = {HIGHEST_MOMENTUM}, not {shell.momentum}"
            )
        if len(rows):
            used.append(_UsedShell(shell, rows - shell.momentum, block[rows]))
    return used


def _centre_table(
    used: list[_UsedShell], atoms: list[int], primitives: list[tuple[int, float]]
) -> Integers:
    highest = [max(s.shell.momentum for s in used if s.shell.atom == atom) for atom in atoms]
    starts = np.searchsorted([atom for atom, _ in primitives], atoms)
    return np.column_stack([[*starts, len(primitives)], [*highest, 0]])


def _shell_tables(
    used: list[_UsedShell], atoms: list[int], cusp_radii: Floats, degree: int
) -> dict[str, Floats | Integers]:
    table = np.zeros((len(used) + 1, 5), np.int64)
    numbers = np.zeros((len(used), 2))
    harmonics = []
    for k, s in enumerate(used):
        centre = atoms.index(s.shell.atom)
        momentum = s.shell.momentum
        table[k, 2:] = centre, momentum, s.shell.power
        table[k + 1, :2] = table[k, :2] + [len(s.terms), len(s.m)]
        cusp_radius = cusp_radii[s.shell.atom] if momentum == 0 else 0.0
        numbers[k] = cusp_radius**2, 2 * momentum + 1 + degree
        harmonics += [place(centre, momentum, m) for m in s.m]
    places = np.array(harmonics, dtype=np.int64)
    return {"shells": table, "shell_numbers": numbers, "function_harmonic": places}


def _term_tables(
    used: list[_UsedShell], primitives: list[tuple[int, float]], degree: int
) -> dict[str, Floats | Integers]:
    number = {primitive: k for k, primitive in enumerate(primitives)}
    terms = [(s.shell, k) for s in used for k in s.terms]
    places = [number[shell.atom, shell.exponents[k]] for shell, k in terms]
    weights = [
        shell.coefficients[k] * (-degree * shell.exponents[k]) ** np.arange(3) for shell, k in terms
    ]
    shell_of_term = np.array([n for n, s in enumerate(used) for _ in s.terms], dtype=np.int64)
    by_primitive = np.argsort(places, kind="stable")
    return {
        "first_use": np.searchsorted(np.sort(places), np.arange(len(primitives) + 1)),
        "use_shell": shell_of_term[by_primitive],
        "use_coefficient": np.reshape(weights, (-1, 3))[by_primitive, 0],
        "term_primitive": np.array(places, dtype=np.int64),
        "term_weights": np.reshape(weights, (-1, 3)),
    }
