"""Lays out the shells that some orbitals use as the tables of a Basis."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.simd import Jet, Lanes, Vector, in_every_lane, zeros
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.basis import Basis
from pyqmc_mpi.wavefunction.expansion import Shell
from pyqmc_mpi.wavefunction.harmonics import HIGHEST_MOMENTUM, new_harmonics, normalisation, place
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
    )
    blocks = symmetry_adapt([s.coefficients for s in used], paired_shells)
    factors = np.array([normalisation(s.shell.momentum, m) for s in used for m in s.m.tolist()])
    return basis, factors[:, None] * np.vstack(blocks)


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
    return {
        "term_primitive": np.array(places, dtype=np.int64),
        "term_weights": np.reshape(weights, (-1, 3)),
    }
