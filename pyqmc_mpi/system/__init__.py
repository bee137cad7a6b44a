"""Nuclei, their pseudopotentials and the electron counts. Hartree atomic units throughout."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.system.cell import Cell

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# CODATA 2018
BOHR_PER_ANGSTROM = 1 / 0.529177210903
EV_PER_HARTREE = 27.211386245988
ELEMENTS = tuple(
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se "
    "Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb "
    "Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm "
    "Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og".split()
)
_LAST = " B Si C Sb As P N H Te Se S I Br O Cl F "  # in a formula, after all others


@dataclass(frozen=True, eq=False)
class Pseudopotential:
    """A semi-local potential, -Z_eff/r + v_local(r) + sum_l v_l(r) |l><l|.

    Each row of `terms` is (l, n, alpha, c) and adds c r^n exp(-alpha r^2) to channel l, with
    l = -1 for the local part. n is the true power of r, so -1 for a Coulomb-like term.
    """

    core_electrons: int
    terms: Floats

    @property
    def highest_channel(self) -> int:
        """The largest l with a non-zero term; -1 if the potential is purely local."""
        return int(self.terms[self.terms[:, 3] != 0, 0].max(initial=-1))


@dataclass(frozen=True, eq=False)
class Atom:
    """A nucleus at `position` (3,), in bohr. A ghost carries basis functions and no charge."""

    symbol: str
    position: Floats
    ecp: Pseudopotential | None = None
    ghost: bool = False

    @property
    def atomic_number(self) -> int:
        return ELEMENTS.index(self.symbol) + 1

    @property
    def core_electrons(self) -> int:
        """Those that its pseudopotential removes."""
        return self.ecp.core_electrons if self.ecp else 0

    @property
    def charge(self) -> int:
        """The charge that the electrons of the calculation see."""
        return 0 if self.ghost else self.atomic_number - self.core_electrons

    @property
    def cusp(self) -> int:
        """Z in the potential's -Z/r singularity: 0 for ghosts and pseudopotentials."""
        return 0 if self.ecp else self.charge


@dataclass(frozen=True, eq=False)
class System:
    """A molecule. `up` and `down` count the electrons outside the pseudopotentials' cores.

    With a `cell` it is a solid, whose `atoms` fill the supercell, or with none the electron gas.
    """

    atoms: tuple[Atom, ...]
    up: int
    down: int
    cell: Cell | None = None

    def moved(self, positions: Floats) -> "System":
        """With the atoms at `positions` (atoms, 3)."""
        pairs = zip(self.atoms, positions, strict=True)
        return replace(self, atoms=tuple(replace(atom, position=at) for atom, at in pairs))

    @property
    def electrons(self) -> int:
        return self.up + self.down

    @property
    def is_gas(self) -> bool:
        return not self.atoms

    @property
    def rs(self) -> float:
        """In a cell, the radius of the sphere that holds one electron, in bohr."""
        assert self.cell is not None
        return float((3 * self.cell.volume / (4 * np.pi * self.electrons)) ** (1 / 3))

    @property
    def time_scale(self) -> float:
        """How much slower it is than a usual molecule, which relaxes in 3 / hartree.

        The gas relaxes in about rs^2 / 2.
        """
        return max(0.15 * self.rs**2, 1.0) if self.is_gas else 1.0

    @property
    def net_charge(self) -> int:
        if self.is_gas:
            return 0  # with its background
        return sum(atom.charge for atom in self.atoms) - self.electrons

    @property
    def has_nonlocal_ecp(self) -> bool:
        return any(atom.ecp and atom.ecp.highest_channel >= 0 for atom in self.nuclei)

    @property
    def nuclei(self) -> tuple[Atom, ...]:
        """The atoms that are not ghosts."""
        return tuple(atom for atom in self.atoms if not atom.ghost)

    @property
    def positions(self) -> Floats:
        """(atoms, 3), ghosts included."""
        return np.array([atom.position for atom in self.atoms]).reshape(-1, 3)

    @property
    def charges(self) -> Floats:
        """(atoms,), ghosts included."""
        return np.array([atom.charge for atom in self.atoms], dtype=float)

    @property
    def nuclear_repulsion(self) -> float:
        """sum_{A<B} Z_A Z_B / R_AB, or in a cell the Ewald energy."""
        real = self.charges > 0
        charges = self.charges[real]
        positions = self.positions[real]
        if self.cell and real.any():
            return self.cell.ewald_energy(positions, charges)
        a, b = np.triu_indices(len(charges), 1)
        distances = np.linalg.norm(positions[a] - positions[b], axis=1)
        return float(np.sum(charges[a] * charges[b] / distances))

    @property
    def formula(self) -> str:
        """As chemists write it: LiH, H2O, NH3, C6H6."""
        if self.is_gas:
            return f"electron gas at rs = {self.rs:.6g}"
        symbols = sorted(
            (atom.symbol for atom in self.nuclei), key=lambda s: (_LAST.find(f" {s} "), s)
        )
        counts = {symbol: symbols.count(symbol) for symbol in symbols}
        return "".join(f"{symbol}{n if n > 1 else ''}" for symbol, n in counts.items())
