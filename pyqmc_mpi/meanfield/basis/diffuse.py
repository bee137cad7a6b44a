"""Diffuse functions, which continue a basis set in a geometric series."""

from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.system import System

_RATIO = 3.0
# In 1/bohr^2. A Gaussian this wide peaks near the outer lobe of a 3s or 3p Rydberg orbital.
_RYDBERG_EXPONENT = 0.02
_AUGMENTED_EXPONENT = 0.09  # the usual augmented sets of H to Ar go below it


def with_diffuse(
    basis: dict[str, BasisData], system: System, for_rydberg: bool
) -> dict[str, BasisData]:
    """Heavy atoms get an s, a p and a d function, and their hydrogens an s and a p.

    `for_rydberg` states, the heavy atoms' s and p go on out to that size, as do a lone atom's d.
    """
    extended = {}
    for symbol, shells in basis.items():
        is_light = symbol not in _carriers(system)
        far = () if is_light or not for_rydberg else range(3 if len(system.nuclei) == 1 else 2)
        extended[symbol] = list(shells)
        for momentum in range(2 if is_light else 3):
            exponent = _smallest_exponent(shells, momentum)
            while exponent:
                exponent /= _RATIO
                extended[symbol].append([momentum, [exponent, 1.0]])
                if momentum not in far or exponent < _RYDBERG_EXPONENT:
                    break
    return extended


def lacks_diffuse(basis: dict[str, BasisData], system: System) -> bool:
    smallest = (_smallest_exponent(basis[symbol], 0) for symbol in _carriers(system))
    return any(exponent > _AUGMENTED_EXPONENT for exponent in smallest)


def _carriers(system: System) -> set[str]:
    """The elements that carry the most diffuse functions."""
    symbols = {atom.symbol for atom in system.nuclei}
    return symbols - {"H"} or symbols


def _smallest_exponent(shells: BasisData, momentum: int) -> float:
    """0 if there is no such shell."""
    rows = (row for shell in shells if shell[0] == momentum for row in shell[1:])
    return float(min((row[0] for row in rows), default=0.0))
