"""Nuclei, their pseudopotentials and the electron counts. Hartree atomic units throughout."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pyqmc_mpi.system.arrays import Flags as Flags
from pyqmc_mpi.system.arrays import Floats as Floats
from pyqmc_mpi.system.arrays import Integers as Integers
from pyqmc_mpi.system.boundary import OPEN, Boundary
from pyqmc_mpi.system.cell import Cell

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
_LONG_STEP = 0.08  # 1/hartree
_GAS_STEPS = 0.04, 0.02, 0.01  # of rs^2


@dataclass(frozen=True, eq=False)
class Pseudopotential:
    """A semi-local potential, -Z_eff/r + v_local(r) + sum_l v_l(r) |l><l|.

    Each row of `terms` is (l, n, alpha, c) and adds c r^n exp(-alpha r^2) to channel l, with
    l = -1 for the local part. n is the true power of r, so -1 for a Coulomb-like term.
    """

    core_electrons: int
    terms: Floats

    def channel(self, momentum: int, r: Floats) -> Floats:
        """v_l(r), in hartree."""
        _, power, exponent, coefficient = self.terms[self.terms[:, 0] == momentum].T
        return np.asarray(r[:, None] ** power * np.exp(-np.outer(r * r, exponent)) @ coefficient)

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
    def timestep_limit(self) -> float:
        """In 1/hartree. Up to it the error of DMC is linear in its tightest shell."""
        return (3.0 if self.ecp else 1.1) / self.charge**2

    @property
    def is_semicore_metal(self) -> bool:
        """Whether its potential leaves a d shell, and the s and p shells below that."""
        return self.core_electrons >= 10 and 11 <= self.charge <= 20

    @property
    def cusp(self) -> int:
        """Z in the potential's -Z/r singularity: 0 for ghosts and pseudopotentials."""
        return 0 if self.ecp else self.charge


@dataclass(frozen=True, eq=False)
class System:
    """`up` and `down` count the electrons outside the pseudopotentials' cores.

    The `atoms` of a solid fill its supercell. The electron gas has none.
    """

    atoms: tuple[Atom, ...]
    up: int
    down: int
    boundary: Boundary = OPEN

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
    def kind(self) -> Literal["molecule", "solid", "gas"]:
        """As the input has it, for tables of what differs among them."""
        if not self.boundary.is_periodic:
            return "molecule"
        return "gas" if self.is_gas else "solid"

    @property
    def cell(self) -> Cell:
        """For code that serves cells alone."""
        if not isinstance(self.boundary, Cell):
            raise TypeError(f"{self.formula} is not in a cell")
        return self.boundary

    @property
    def rs(self) -> float:
        """In a cell, the radius of the sphere that holds one electron, in bohr."""
        return float((3 * self.cell.volume / (4 * np.pi * self.electrons)) ** (1 / 3))

    @property
    def length_scale(self) -> float:
        """In bohr: that over which the wave function of the valence electrons varies."""
        return self.rs if self.is_gas else 1.0

    @property
    def steepness(self) -> float:
        """In 1/bohr: the largest cusp, or the inverse of `length_scale` if there is none."""
        return max([1 / self.length_scale, *(atom.cusp for atom in self.atoms)])

    @property
    def time_scale(self) -> float:
        """How much slower it is than a usual molecule, which relaxes in 3 / hartree.

        The gas relaxes in about rs^2 / 2.
        """
        return max(0.15 * self.rs**2, 1.0) if self.is_gas else 1.0

    @property
    def correlation_time(self) -> float:
        """A rough T_c tau of the DMC energy, in 1/hartree. Tighter shells forget sooner."""
        if self.is_gas:
            return 0.1 * self.rs**2
        return 0.1 if self.charges.max() > 4 else 0.25

    @property
    def typical_variance(self) -> float:
        """Of the local energy with an optimised Jastrow factor, to about a factor of two."""
        if self.is_gas:
            return float(0.006 * self.electrons / self.rs**1.7)
        return float(
            sum(0.006 * a.charge**2 if a.ecp else 6e-4 * a.charge**3.5 for a in self.nuclei)
        )

    def timesteps(self, longest: float) -> list[float]:
        """Three halvings, in 1/hartree, over which the error of DMC is linear.

        For atoms they are halvings of `longest` that suit the tightest shell, of the size 1/Z.
        """
        if self.is_gas:
            return [float(f"{share * self.rs**2:.3g}") for share in _GAS_STEPS]
        return _halvings(longest, min(atom.timestep_limit for atom in self.nuclei))

    @property
    def long_timesteps(self) -> list[float]:
        """Those for a loose target, where the curvature of the error may be let in."""
        if self.is_gas:
            return self.timesteps(_LONG_STEP)
        # A transition metal's s and p shells lie further out than those of the second period.
        limits = (atom.timestep_limit * (1 + atom.is_semicore_metal) for atom in self.nuclei)
        return _halvings(_LONG_STEP, min(limits))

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
    def nuclear_positions(self) -> Floats:
        """(nuclei, 3)."""
        return np.asarray(self.positions[self.charges > 0])

    @property
    def charges(self) -> Floats:
        """(atoms,), ghosts included."""
        return np.array([atom.charge for atom in self.atoms], dtype=float)

    @property
    def nuclear_repulsion(self) -> float:
        if self.is_gas:
            return 0.0
        return self.boundary.coulomb_energy(self.nuclear_positions, self.charges[self.charges > 0])

    @property
    def constituents(self) -> Counter[str]:
        """What a reaction conserves: the nuclei by element, or the electrons of the gas."""
        return Counter(atom.symbol for atom in self.nuclei) or Counter(electrons=self.electrons)

    @property
    def formula(self) -> str:
        """As chemists write it: LiH, H2O, NH3, C6H6."""
        if self.is_gas:
            return f"electron gas at rs = {self.rs:.6g}"
        counts = self.constituents
        symbols = sorted(counts, key=lambda s: (_LAST.find(f" {s} "), s))
        return "".join(f"{s}{counts[s] if counts[s] > 1 else ''}" for s in symbols)


def _halvings(longest: float, limit: float) -> list[float]:
    """The first three of `longest`, its half, its quarter, ... that are within the `limit`."""
    largest = longest / 2 ** max(math.ceil(math.log2(longest / limit)), 0)
    return [largest, largest / 2, largest / 4]
