"""A solid from the bands in another program's file, checked before use."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_ATOMS, MAX_COORDINATE, MAX_ELECTRONS
from pyqmc_mpi.formats.orbitals.bands import StoredBands
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, check_numbers
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.crystal.metals import sign_of_metal
from pyqmc_mpi.meanfield.crystal.vacuum import refuse_vacuum
from pyqmc_mpi.setup.crystal import check_distances, check_supercell
from pyqmc_mpi.setup.determinants import TrialDeterminants
from pyqmc_mpi.setup.importing import bands, potentials, twists
from pyqmc_mpi.setup.importing.agreement import SAME_PLACE, atoms_with_ecps
from pyqmc_mpi.setup.importing.filling import Filling
from pyqmc_mpi.setup.importing.k_points import Image, KPoints, is_mesh
from pyqmc_mpi.setup.splines import splined
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.plane_waves import PlaneWaveBands
from pyqmc_mpi.system.supercell import Crystal

_WHOLE_CHARGE = 1e-3
_REVERSED = -1e-3  # the moment of a cell, below which its down electrons become the up ones


class CrystalFile:
    """A file's crystal, in the supercell of an input. Only `determinants` reads any orbitals."""

    def __init__(self, content: OrbitalFile, stored: StoredBands, given: SystemInput) -> None:
        self._content = content
        self._stored = stored
        self._given = given
        cell = _checked_cell(content, stored, given)
        potentials.check_potentials(content, stored, given)
        self._atoms = atoms_with_ecps(content, given, cell)
        potentials.check_valence(stored, self._atoms)
        check_distances(np.array([atom.position for atom in self._atoms]), cell)
        self._points = KPoints(stored, self._atoms)

    @cached_property
    def at_gamma(self) -> Crystal:
        """With the input's charge and spin, or else those nearest to the file's."""
        given = self._given
        matrix = twists.choose_supercell(self._points, given, self._content)
        crystal = Crystal(self._stored.lattice, self._atoms, matrix, (0.0, 0.0, 0.0))
        refuse_vacuum(crystal)
        up, down = crystal.cells * self._electrons
        charge = given.stated_charge
        crystal = replace(crystal, charge=_charge(crystal, up + down) if charge is None else charge)
        spin = _nearest_spin(crystal.electrons, up - down) if given.spin is None else given.spin
        crystal = replace(crystal, spin=spin)
        if crystal.electrons > MAX_ELECTRONS and not given.supercell:
            raise InputError(
                f"the k-points of the orbital file stand for {crystal.cells} cells, with more than "
                f"the limit of {MAX_ELECTRONS} electrons. State a smaller one, to average over its "
                "twists.",
                ("system", "supercell"),
            )
        check_supercell(crystal)
        return crystal

    @property
    def electrons(self) -> Floats:
        """The up and down ones of the file's SCF in the supercell, which need not be whole."""
        return self.at_gamma.cells * self._electrons

    @cached_property
    def default_twists(self) -> Floats:
        """(any, 3), for an input that states none."""
        return twists.default_twists(self._points, self.at_gamma)

    @property
    def twist_turns(self) -> Integers:
        return twists.twist_turns(self._points, self.at_gamma)

    def at(self, twist: Floats | tuple[float, ...]) -> Crystal:
        crystal = replace(self.at_gamma, twist=tuple(map(float, twist)))
        twists.check_twist(self._points, crystal)
        return crystal

    def levels(self, crystal: Crystal) -> list[Floats]:
        """All that the up and the down electrons have at its twist, ascending, in hartree."""
        images = self._images(self._points.fractions(crystal.k_points))
        merged = (np.hstack(bands.levels_of(self._stored, images, n)) for n in self._spins)
        return [np.sort(own[np.isfinite(own)]) for own in merged]

    @cached_property
    def fillings(self) -> list[Filling]:
        """Of the up and the down electrons, on all the k-points that the file stands for."""
        images = self._images(self._points.sampled)
        return [
            Filling.of(bands.levels_of(self._stored, images, spin), electrons)
            for spin, electrons in zip(self._spins, self._electrons, strict=True)
        ]

    def dense_band_energy(self, counts: Sequence[float]) -> float:
        """The sum of the levels on the file's mesh, for these up and down electrons."""
        pairs = zip(self.fillings, counts, strict=True)
        return sum(filling.band_energy(self.at_gamma.cells, count) for filling, count in pairs)

    @property
    def is_metal(self) -> bool:
        """A single k-point cannot show whether bands overlap, so then the atoms decide."""
        if len(self._points.sampled) > 1:
            return not all(filling.has_whole_bands for filling in self.fillings)
        neutral = replace(self.at_gamma, charge=0, spin=None).system
        is_magnetic = len(self._stored.levels) > 1
        return not is_magnetic and neutral.electrons > 2 and bool(sign_of_metal(neutral))

    def determinants(self, settings: OrbitalsInput) -> TrialDeterminants:
        crystal = self.at(self._twist())
        system = crystal.system
        images = self._images(self._points.fractions(crystal.k_points))
        choices = [
            bands.choose_bands(self._stored, images, spin, electrons)
            for spin, electrons in zip(self._spins, (system.up, system.down), strict=True)
        ]
        up = bands.read_occupied(self._content, crystal, images, choices[0])
        is_closed = choices[0] == choices[1]
        down = up if is_closed else bands.read_occupied(self._content, crystal, images, choices[1])
        found = splined(crystal, up, down, None, settings)
        return replace(
            found,
            warnings=(*self._warnings(), *found.warnings),
            mean_field_energy=self.mean_field_energy,
            twist_excess=self._excess([*up, *down], system),
        )

    def _excess(self, occupied: list[PlaneWaveBands], system: System) -> float | None:
        """Over the file's mesh, if that has more than this twist."""
        sampled = self._points.sampled
        if len(sampled) <= self.at_gamma.cells or not is_mesh(sampled):
            return None
        dense = self.dense_band_energy([system.up, system.down])
        return float(sum(own.levels.sum() for own in occupied) - dense)

    @property
    def mean_field_energy(self) -> float | None:
        """The file's, for the supercell, unless the input has other electrons."""
        crystal = self.at_gamma
        up, down = self.electrons
        is_same = abs(crystal.electrons - up - down) < _WHOLE_CHARGE
        if self._stored.energy is None or not is_same:
            return None
        if abs((crystal.spin or 0) - (up - down)) > 1 + _WHOLE_CHARGE:
            return None
        return crystal.cells * self._stored.energy

    def _twist(self) -> Floats | tuple[float, ...]:
        if self._given.twists:
            return self._given.first_twist
        if len(self.default_twists) > 1:
            raise FileFault("it has several twists of `system.supercell`. State one as `twists`")
        return np.asarray(self.default_twists[0])

    def _images(self, points: Floats) -> list[Image]:
        return [image for image in self._points.images(points) if image]

    @cached_property
    def _stored_electrons(self) -> Floats:
        """Of each of the file's spins, in its own cell."""
        if self._stored.electrons:
            return np.array(self._stored.electrons)
        images = self._images(self._points.sampled)
        tables = (bands.occupations_of(self._stored, images, spin) for spin in (0, 1))
        return np.array([np.mean([own.sum() for own in table]) for table in tables])

    @cached_property
    def _spins(self) -> list[int]:
        """Which of the file's the up and the down electrons have. The up ones are never fewer."""
        up, down = self._stored_electrons
        return [1, 0] if up - down < _REVERSED else [0, 1]

    @property
    def _electrons(self) -> Floats:
        return self._stored_electrons[self._spins]

    def _warnings(self) -> list[str]:
        warnings = [*self._content.warnings, *potentials.name_warnings(self._stored, self._given)]
        if (charge := self.at_gamma.charge) and self._given.stated_charge is None:
            warnings.append(f"the orbital file gives the simulation cell a charge of {charge:+d}")
        return warnings


def _checked_cell(content: OrbitalFile, stored: StoredBands, given: SystemInput) -> Cell:
    if len(content.atoms) > MAX_ATOMS:
        raise FileFault(f"its {len(content.atoms)} atoms are more than the limit of {MAX_ATOMS}")
    check_numbers(content)
    lattice = stored.lattice
    if lattice.shape != (3, 3) or not abs(lattice).max() < MAX_COORDINATE:
        raise FileFault("its lattice is not three finite vectors: write the file again")
    if abs(np.linalg.det(lattice)) < 1:
        raise FileFault("its lattice spans no volume: write the file again")
    levels = np.hstack([row for rows in stored.levels for row in rows])
    if (
        stored.k_points.shape[1:] != (3,)
        or not np.isfinite(stored.k_points).all()
        or np.isnan(levels).any()
    ):
        raise FileFault("a k-point or a level is not a number: run the calculation again")
    if not np.allclose(given.lattice or lattice, lattice, atol=SAME_PLACE, rtol=0):
        raise FileFault("its lattice is not that of `system`. Leave that out to use the file's")
    return Cell(lattice)


def _charge(neutral: Crystal, electrons: float) -> int:
    charge = neutral.electrons - electrons
    if not abs(charge - np.rint(charge)) < _WHOLE_CHARGE:
        raise InputError(
            f"the orbital file gives this supercell {electrons:.6g} electrons. State a whole "
            "`charge`, or use another `supercell`.",
            ("system", "charge"),
        )
    return round(charge)


def _nearest_spin(electrons: int, moment: float) -> int:
    """Of those that so many electrons can have. Of two as near, the lower."""
    odd = electrons % 2
    pairs = math.ceil((moment - odd) / 2 - 0.5 - _WHOLE_CHARGE)
    return min(2 * max(pairs, 0) + odd, electrons)
