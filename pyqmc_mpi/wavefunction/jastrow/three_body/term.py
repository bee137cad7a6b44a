"""The electron-electron-nucleus term and its parameters."""

from itertools import zip_longest

import numpy as np

from pyqmc_mpi.simd import Jet, Lanes, zeros
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.jastrow.radial import bernstein_in_radial_functions, symmetric_products
from pyqmc_mpi.wavefunction.jastrow.term import Term, elements_of
from pyqmc_mpi.wavefunction.jastrow.three_body.kernel import ThreeBodyKernel
from pyqmc_mpi.wavefunction.jastrow.three_body.panels import HALF, LIKE, PANEL, ROWS, UNLIKE


def _element_map(symbol: str) -> Floats:
    """From one element's parameters, (k, pairs l <= m), to its coefficients, (k, l, m)."""
    b = np.eye(ROWS)
    b[1 : 1 + LIKE, 1 : 1 + LIKE] = bernstein_in_radial_functions(LIKE)
    b[-UNLIKE:, -UNLIKE:] = bernstein_in_radial_functions(UNLIKE)
    size = HALF if symbol == "H" else PANEL  # hydrogen has no shells to tell apart
    per_panel = np.kron(np.eye(PANEL // size)[..., None], symmetric_products(size))
    return np.asarray(np.kron(b, per_panel.reshape(PANEL * PANEL, -1)), float)


def _panels(system: System) -> Integers:
    """Rows of two nuclei and their element. Hydrogens go in pairs."""
    symbols, kinds = elements_of(system)
    rows = [(n, n, kind) for n, kind in enumerate(kinds) if symbols[kind] != "H"]
    light = [n for n, kind in enumerate(kinds) if symbols[kind] == "H"]
    rows += [(n, m, kinds[n]) for n, m in zip_longest(light[::2], light[1::2], fillvalue=-1)]
    return np.array(rows)


class ThreeBody(Term):
    """`parameters` lists each element's in turn: 15 for hydrogen, and 50 for any other."""

    @classmethod
    def start(cls, scale: float, system: System) -> "ThreeBody":
        return cls(scale, np.zeros(cls(scale, np.zeros(0)).feature_map(system).shape[1]))

    def feature_map(self, system: System) -> Floats:
        maps = [_element_map(symbol) for symbol in elements_of(system)[0]]
        return np.block([[m if m is row else np.zeros_like(m) for m in maps] for row in maps])

    def kernel(self, tables: DistanceTables) -> ThreeBodyKernel:
        system = tables.system
        panels = _panels(system)
        electrons = system.electrons
        pairs = ("pair_values", "pair_slopes", "pair_weights")
        return ThreeBodyKernel(
            positions=tables.positions,
            up=system.up,
            scale=self.scale,
            to_electrons=tables.between_electrons(self.scale),
            to_nuclei=tables.to_nuclei(self.scale),
            panels=panels,
            coefficients=(self.feature_map(system) @ self.parameters).reshape(-1, ROWS * PANEL**2),
            nuclear=zeros(Lanes, len(panels), electrons, PANEL),
            nuclear_squares=zeros(Lanes, len(panels), 2, electrons),
            earlier=zeros(Jet, electrons + 1),
            later=zeros(Jet, electrons),
            pair_squares=zeros(Lanes, electrons),
            **{name: zeros(Lanes, electrons, UNLIKE) for name in pairs},
        )
