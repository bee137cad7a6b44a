"""Term symbols and orbital labels, by projection on the irreps of the symmetry group."""

from collections.abc import Callable

import numpy as np

from pyqmc_mpi.meanfield.state.characters import Wavefunction
from pyqmc_mpi.meanfield.state.overlap import Basis
from pyqmc_mpi.system import Floats
from pyqmc_mpi.system.point_group import AbelianGroup, is_symmetry, linear_axis, rotation

Character = Callable[[Floats], float]
"""The trace of a (3, 3) operation in a state, or in a set of orbitals."""

ATOMIC_TERMS = "SPDFGHIKLM"
LINEAR_TERMS = ("Sigma", "Pi", "Delta", "Phi", "Gamma", "H", "I", "K", "L", "M")
_ANGLES = np.linspace(0, 2 * np.pi, 2 * len(LINEAR_TERMS), endpoint=False)
_INVERSION = -np.eye(3)
# A smaller weight comes from the polarisation of closed shells, or from a truncated CI.
_SMALLEST_WEIGHT = 0.15


def term_symbol(psi: Wavefunction, group: AbelianGroup) -> str | None:
    """As 5D, 3Sigma_g- or 2B1. A mixture reads 4Pi + 4Phi."""
    system = psi.system
    if len(system.nuclei) == 1:
        weights = _atomic_weights(psi.character)
    elif (axis := linear_axis(system)) is not None:
        weights = _linear_weights(psi, axis)
    else:
        weights = group.weights([psi.character(g) for g in group.operations])
    terms = [f"{psi.multiplicity}{name}" for name, w in weights.items() if w > _SMALLEST_WEIGHT]
    return " + ".join(terms) or None


def irrep_counts(basis: Basis, orbitals: Floats, group: AbelianGroup) -> dict[str, int] | None:
    """How many of the orthonormal `orbitals` each irrep has; None if they break the symmetry."""
    traces = [float(np.trace(basis.matrix(g, orbitals))) for g in group.operations]
    return _whole(group.weights(traces), 0.02)


def orbital_labels(basis: Basis, orbitals: Floats, group: AbelianGroup) -> list[str]:
    """One for each orbital of an orthonormal set, such as pi_g or b1, in the order of irreps."""
    counts = None
    if (axis := linear_axis(basis.system)) is not None:
        counts = _linear_counts(basis, orbitals, axis)
    counts = counts or irrep_counts(basis, orbitals, group) or {"mixed": orbitals.shape[1]}
    return [name.lower() for name, count in counts.items() for _ in range(count)]


def _projections(character: Character, axis: Floats, first: Floats | None = None) -> Floats:
    """The weights of |M| = 0, 1, ...: (2 - delta_M0) times the mean of cos(M phi) chi(phi).

    With `first`, chi is that of this operation followed by the rotation through phi.
    """
    start = np.eye(3) if first is None else first
    values = [character(rotation(axis, angle) @ start) for angle in _ANGLES]
    weights = 2 * np.cos(np.outer(range(len(LINEAR_TERMS)), _ANGLES)) @ values / len(_ANGLES)
    weights[0] /= 2
    return np.asarray(weights)


def _atomic_weights(character: Character) -> dict[str, float]:
    """The one term whose L(L+1) is <L^2>, if there is one."""
    squares = np.arange(len(ATOMIC_TERMS)) ** 2
    mean = sum(float(_projections(character, axis) @ squares) for axis in np.eye(3))
    return {name: 1.0 for k, name in enumerate(ATOMIC_TERMS) if abs(mean - k * (k + 1)) < 0.3}


def _linear_weights(psi: Wavefunction, axis: Floats) -> dict[str, float]:
    parity = psi.character(_INVERSION) if is_symmetry(psi.system, _INVERSION) else 0.0
    suffix = "_g" if parity > 0 else "_u"
    if abs(parity) < 1 - 2 * _SMALLEST_WEIGHT:  # The state has no definite parity.
        suffix = ""
    normal = np.linalg.svd(axis[None])[2][1]
    sigma, *others = _projections(psi.character, axis).tolist()
    reflected = _projections(psi.character, axis, np.eye(3) - 2 * np.outer(normal, normal))[0]
    return {
        f"Sigma{suffix}+": (sigma + reflected) / 2,
        f"Sigma{suffix}-": (sigma - reflected) / 2,
        **{name + suffix: weight for name, weight in zip(LINEAR_TERMS[1:], others, strict=True)},
    }


def _linear_counts(basis: Basis, orbitals: Floats, axis: Floats) -> dict[str, int] | None:
    def trace(operation: Floats) -> float:
        return float(np.trace(basis.matrix(operation, orbitals)))

    totals = _projections(trace, axis)
    if is_symmetry(basis.system, _INVERSION):
        inverted = _projections(trace, axis, _INVERSION)
        by_parity = {
            f"{name}_{parity}": (total + sign * change) / 2
            for name, total, change in zip(LINEAR_TERMS, totals, inverted, strict=True)
            for parity, sign in (("g", 1), ("u", -1))
        }
        if counts := _whole(by_parity, _SMALLEST_WEIGHT):
            return counts
    return _whole(dict(zip(LINEAR_TERMS, totals, strict=True)), _SMALLEST_WEIGHT)


def _whole(weights: dict[str, float], tolerance: float) -> dict[str, int] | None:
    if any(abs(weight - round(weight)) > tolerance for weight in weights.values()):
        return None
    return {name: round(weight) for name, weight in weights.items()}
