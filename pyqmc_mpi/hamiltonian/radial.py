"""The radial functions of the pseudopotentials."""

import numpy as np

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    FloatTable,
    IntList,
    IntTable,
    Lanes,
    any_lane,
    exp,
    kernel,
    method,
    splat,
    where,
)
from pyqmc_mpi.system import Atom, Floats

_NEGLIGIBLE = 1e-6  # hartree; beyond the last radius where a channel exceeds it, no quadrature
_SCREEN = 34.0


class RadialPotentials(Bundle):
    nuclei: IntList  # the place of each core among all nuclei
    local_radii: FloatList  # beyond which `channel` gives zero for a core's local part
    nonlocal_radii: FloatList  # beyond which its non-local part is negligible
    channels: int  # non-local ones, of the core that has most
    spans: IntTable  # [core, l + 1]: the first row of `terms`, with l = -1 for the local part
    terms: FloatTable  # n, alpha, c

    @method
    def channel(self, core: int, momentum: int, r: Lanes) -> Lanes:
        """v_l(r) = sum c r^n exp(-alpha r^2)."""
        return _sum_terms(self, core, momentum, r, False)

    @method
    def slope(self, core: int, momentum: int, r: Lanes) -> Lanes:
        """d v_l / d r."""
        return _sum_terms(self, core, momentum, r, True)


@kernel
def _sum_terms(
    potentials: RadialPotentials, core: int, momentum: int, r: Lanes, differentiate: bool
) -> Lanes:
    total = splat(0.0)
    for k in range(potentials.spans[core, momentum + 1], potentials.spans[core, momentum + 2]):
        x = potentials.terms[k, 1] * (r * r)
        if any_lane(x < _SCREEN):
            term = potentials.terms[k, 2] * exp(-x)
            power = int(potentials.terms[k, 0])
            for _ in range(abs(power)):
                term = term * r if power > 0 else term / r
            if differentiate:
                term *= (power - 2.0 * x) / r
            total += where(x < _SCREEN, term, 0.0)
    return total


def local_radius(terms: Floats) -> float:
    exponents = terms[terms[:, 0] < 0, 2]
    least = max(exponents.min(initial=np.inf), 1e-30)
    return float(1.001 * np.sqrt(_SCREEN / least))  # with a margin for rounding


def reach(terms: Floats) -> float:
    """The radius beyond which the channels of these `terms` are negligible."""
    r = np.linspace(0.01, 20, 2000)[:, None]
    channel, power, exponent, coefficient = terms.T
    values = coefficient * r**power * np.exp(-exponent * r * r)
    by_channel = values @ (channel[:, None] == np.unique(channel))
    return float(r[(abs(by_channel) > _NEGLIGIBLE).any(axis=1)].max(initial=0.0))


def nonlocal_radius(atom: Atom) -> float:
    """In bohr: no quadrature about the atom has a larger sphere."""
    return reach(atom.ecp.terms[atom.ecp.terms[:, 0] >= 0]) if atom.ecp else 0.0


def build_potentials(atoms: tuple[Atom, ...]) -> RadialPotentials:
    cores = [atom.ecp for atom in atoms if atom.ecp is not None]
    channels = 1 + max(ecp.highest_channel for ecp in cores)
    tables = []
    spans = []
    first = 0
    for ecp in cores:
        terms = ecp.terms[ecp.terms[:, 3] != 0]
        terms = terms[np.argsort(terms[:, 0], kind="stable")]
        spans.append(first + np.searchsorted(terms[:, 0], np.arange(-1, channels + 1)))
        tables.append(terms)
        first += len(terms)
    return RadialPotentials(
        nuclei=np.flatnonzero([atom.ecp is not None for atom in atoms]),
        local_radii=np.array([local_radius(terms) for terms in tables]),
        nonlocal_radii=np.array([nonlocal_radius(atom) for atom in atoms if atom.ecp]),
        channels=channels,
        spans=np.array(spans),
        terms=np.ascontiguousarray(np.vstack(tables)[:, 1:], dtype=float),
    )
