"""One determinant of Slater-type orbitals written out in the input."""

from math import factorial, sqrt

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.electrons import check_occupied
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import OrbitalsInput, SlaterFunction, SlaterOrbitals
from pyqmc_mpi.input.schema.slater_labels import quantum_numbers
from pyqmc_mpi.meanfield.state.characters import wavefunction_of
from pyqmc_mpi.meanfield.state.description import describe_state
from pyqmc_mpi.setup.determinants import TrialDeterminants, describe_size
from pyqmc_mpi.setup.ecp import ecp_warnings
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.expansion import single_determinant
from pyqmc_mpi.wavefunction.shell import Shell

_KEY = (*ORBITALS_KEY, "slater")


def build_from_slater(
    system: System, slater: SlaterOrbitals, settings: OrbitalsInput
) -> TrialDeterminants:
    check_occupied(slater, system.up, system.down)
    shells, places = _basis(slater.functions)
    sets = [_rows(slater.up, "up", len(shells))]
    if slater.down is not None:
        sets.append(_rows(slater.down, "down", len(shells)))
        sets = [_extended(sets[0], sets[1]), _extended(sets[1], sets[0])]
    orbitals = np.zeros((len(sets), sum(shell.size for shell in shells), len(sets[0])))
    orbitals[:, places] = np.transpose(sets, (0, 2, 1))
    expansion = single_determinant(
        shells, orbitals, np.arange(system.up), np.arange(system.down), slater_type=True
    )
    description = f"Slater-type orbitals from the input: {describe_size(expansion)}"
    warnings = tuple(ecp_warnings(system))
    state = describe_state(wavefunction_of(system, expansion))
    return TrialDeterminants(system, expansion, None, description, warnings, settings, state)


def _basis(functions: list[SlaterFunction]) -> tuple[tuple[Shell, ...], list[int]]:
    """One shell per function, and each function's place among those of all the shells."""
    shells: list[Shell] = []
    places = []
    seen = set()
    for index, function in enumerate(functions):
        n, momentum, m = quantum_numbers(function.type)
        if (identity := (function.atom, n, momentum, m, function.zeta)) in seen:
            raise InputError(
                "this function is listed twice: remove one", (*_KEY, "functions", index)
            )
        seen.add(identity)
        places.append(sum(shell.size for shell in shells) + momentum + m)
        norm = (2 * function.zeta) ** (n + 0.5) / sqrt(factorial(2 * n))
        primitive = np.array([function.zeta]), np.array([norm])
        shells.append(Shell(function.atom - 1, momentum, n - 1 - momentum, *primitive))
    return tuple(shells), places


def _rows(rows: list[list[float]], spin: str, functions: int) -> Floats:
    """(orbitals, functions), checked. Distinct Slater functions are always independent."""
    for index in range(len(rows)):
        if not _independent(np.array(rows[: index + 1])):
            raise InputError(
                f"orbital {index + 1} is zero or a combination of those before it, which makes a "
                "determinant vanish: give independent rows",
                (*_KEY, spin, index),
            )
    return np.array(rows, dtype=float).reshape(len(rows), functions)


def _independent(rows: Floats) -> bool:
    scale = np.abs(rows).max(axis=1, keepdims=True, initial=0)
    return bool(scale.all() and np.linalg.matrix_rank(rows / scale, tol=1e-9) == len(rows))


def _extended(rows: Floats, other: Floats) -> Floats:
    """`rows`, with virtual orbitals borrowed from the other spin until both have as many."""
    for row in other:
        if len(rows) < len(other) and _independent(longer := np.vstack([rows, row])):
            rows = longer
    return rows
