"""A whole trial function as plain data."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.supercell import GivenCell
from pyqmc_mpi.wavefunction.cusps import cusp_radii, fit_cusps
from pyqmc_mpi.wavefunction.expansion import Expansion
from pyqmc_mpi.wavefunction.jastrow.term import Term
from pyqmc_mpi.wavefunction.orbitals import CUSP_TERMS, OrbitalSet


@dataclass(frozen=True, eq=False)
class Trial:
    """Psi = exp(J) D.

    cusps         (sets, atoms, CUSP_TERMS, orbitals), within `cusp_radii`: see OrbitalSet.
    jastrow_cusp  where J carries the nuclear cusps instead, its scale for each nucleus.
    jastrow_tail  where J makes Gaussians decay exponentially, its scale for each atom.
    lower         the states below it in its symmetry, which an optimisation keeps it apart from.

    Its optimisation has left noise in the parameters, whose covariance is a sum over directions:

    jastrow_noise  (directions, parameters of J), where a DMC energy may depend on them.
    force_noise    (directions, 3 atoms): the change of the VMC forces along each.
    """

    system: System
    expansion: Expansion
    cusp_radii: Floats
    cusps: Floats
    jastrow: dict[str, Term] = field(default_factory=dict)
    jastrow_cusp: Floats | None = None
    jastrow_tail: Floats | None = None
    lower: tuple["LowerState", ...] = ()
    jastrow_noise: Floats | None = None
    force_noise: Floats | None = None

    @property
    def orbitals_lack_cusps(self) -> bool:
        """Whether uncorrected Gaussians meet a bare nucleus. J may still carry the cusps."""
        cusped = self.expansion.slater_type or self.cusp_radii.any()
        return not cusped and any(atom.cusp for atom in self.system.atoms)

    @property
    def lacks_nuclear_cusps(self) -> bool:
        """Whether neither the orbitals nor J cancel the attraction -Z/r."""
        return self.orbitals_lack_cusps and self.jastrow_cusp is None

    @property
    def given_cell(self) -> GivenCell:
        bloch = self.expansion.bloch
        return GivenCell(self.system, bloch.lattice if bloch else None)

    def orbital_set(self, which: int, columns: Integers | slice = slice(None)) -> OrbitalSet:
        expansion = self.expansion
        return OrbitalSet(
            shells=expansion.shells,
            slater_type=expansion.slater_type,
            centres=self.system.positions,
            coefficients=expansion.orbitals[which][:, columns],
            cusp_radii=self.cusp_radii,
            cusps=self.cusps[which][:, :, columns],
        )

    def orbitals_in_use(self, spin: int) -> OrbitalSet:
        """Those that the electrons of one spin occupy in any determinant."""
        expansion = self.expansion
        return self.orbital_set(expansion.orbital_set(spin), expansion.space.orbitals_in_use(spin))


@dataclass(frozen=True, eq=False)
class LowerState:
    """Its `trial` has no lower states of its own. It lies `gap` hartree lower in the CI.

    One that `is_final` comes from a run of its own, and is not optimised again.
    """

    trial: Trial
    gap: float
    is_final: bool = False


class OptimisedJastrow(NamedTuple):
    """What one run's optimisation hands to another run, as the fields of a `Trial`."""

    jastrow: dict[str, Term]
    jastrow_noise: Floats | None


def lower_trial(trial: Trial, index: int) -> Trial:
    """One of the lower states of `trial`, with those below it."""
    own = trial.lower[index]
    below = tuple(replace(one, gap=one.gap - own.gap) for one in trial.lower[:index])
    return replace(own.trial, lower=below)


def with_lower_trial(trial: Trial, index: int, new: Trial, is_final: bool) -> Trial:
    lower = list(trial.lower)
    lower[index] = LowerState(replace(new, lower=()), lower[index].gap, is_final)
    return replace(trial, lower=tuple(lower))


def bare_trial(system: System, expansion: Expansion) -> Trial:
    """The determinants as they are: no cusps, no Jastrow factor."""
    atoms = len(system.atoms)
    sets, _, orbitals = expansion.orbitals.shape
    return Trial(system, expansion, np.zeros(atoms), np.zeros((sets, atoms, CUSP_TERMS, orbitals)))


def with_cusps(bare: Trial) -> Trial:
    """Correct every orbital, the virtual ones too, so that rotations among them keep the cusps."""
    radii = cusp_radii(bare.system)
    sets = range(len(bare.cusps))
    if not radii.any():
        return bare
    cusps = np.array([fit_cusps(bare.system, bare.orbital_set(which), radii) for which in sets])
    return replace(bare, cusp_radii=radii, cusps=cusps)


def carried_to(trial: Trial, positions: Floats) -> Trial:
    """The same parameters with the atoms at `positions` (atoms, 3). The cusps are fitted anew."""
    bare = bare_trial(trial.system.moved(positions), trial.expansion)
    moved = with_cusps(bare) if trial.cusp_radii.any() else bare
    return replace(
        moved,
        jastrow=trial.jastrow,
        jastrow_cusp=trial.jastrow_cusp,
        jastrow_tail=trial.jastrow_tail,
    )
