"""The lowest determinant of a given spin: a plain SCF, and where needed a search from there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyscf import gto

from pyqmc_mpi.meanfield.atomic_moments import polarised_density
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.atomic_state import fixes_the_term, ground_filling
from pyqmc_mpi.meanfield.molecule.hund import hund_determinant
from pyqmc_mpi.meanfield.molecule.irrep_occupations import Occupations
from pyqmc_mpi.meanfield.molecule.solver import Solver, run_scf
from pyqmc_mpi.meanfield.molecule.spin_ladder import SpinLadder
from pyqmc_mpi.meanfield.search.descent import COMPARABLE, CONVERGED, minimum
from pyqmc_mpi.meanfield.search.fillings import frontier_of
from pyqmc_mpi.meanfield.search.inspection import StateLabels
from pyqmc_mpi.meanfield.search.lowest import DeterminantSearch, anything
from pyqmc_mpi.meanfield.search.mean_field import MeanField, Point, adopt, determinant_of
from pyqmc_mpi.meanfield.search.stability import (
    SIGNIFICANT,
    Admissible,
    softest_mode,
    without_constraints,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.configuration import held_configuration
from pyqmc_mpi.system.point_group import linear_axis

# Hartree-Fock makes aromatic rings slightly unstable to UHF, with a stiffness above this.
_SLIGHTLY_UNSTABLE = -0.1
# In hartree. With a smaller gap, a charge transfer can lower the energy of a stable determinant.
_WIDE_GAP = 0.25
_WIDE_KOHN_SHAM_GAP = 0.1


@dataclass(eq=False)
class Reference:
    """A converged solver, and the other minima that the search found.

    search  The search, without the constraints that this determinant had to meet.
    minima  Sorted by their energy in the search's mean field, with the solver's determinant first.
            Empty if there was no need to search.
    moments (atoms,): those from which the SCF started, if any.
    """

    solver: Solver
    system: System
    method: str
    fixed: Occupations | None
    search: DeterminantSearch
    minima: list[Point]
    moments: Floats | None = None

    @cached_property
    def state_labels(self) -> StateLabels:
        return StateLabels(self.solver.mol, self.system)

    @cached_property
    def spin_ladder(self) -> SpinLadder:
        """There must be `minima`."""
        return SpinLadder(replace(self.search, keep_symmetry=self.method != "uhf"), self.minima[0])

    @property
    def gap(self) -> float | None:
        """The least difference between an empty and an occupied level of one spin, in hartree."""
        determinant = determinant_of(self.solver)
        if determinant.restricted and not determinant.closed_shell:
            # The levels of a restricted open shell are a matter of convention.
            return self.exact_field.at(determinant).gap
        levels = np.array(self.solver.mo_energy, ndmin=2)
        pairs = zip(levels, determinant.occupied, strict=False)
        gaps = [
            float(energies[~occupied].min() - energies[occupied].max())
            for energies, occupied in pairs
            if occupied.any() and not occupied.all()
        ]
        return min(gaps, default=None)

    @cached_property
    def exact_field(self) -> MeanField:
        field = self.search.field
        return field if field.exact else MeanField(self.solver, rough=False)

    def refined(self, point: Point) -> Point:
        """The minimum near `point`, converged with the solver's own integrals."""
        tolerance = self.solver.conv_tol_grad or CONVERGED
        return minimum(self.exact_field, self.exact_field.at(point.determinant), tolerance)


def find_reference(
    mol: gto.Mole, system: System, method: str, fixed: Occupations | None, fitted: bool
) -> Reference:
    """Run the SCF. Its orbitals are replaced only if it fails to converge or is not the lowest."""
    solver = run_scf(mol, system, method, fixed, fitted)
    search = DeterminantSearch(MeanField(solver, rough=True), frontier_of(mol, system))
    reference = Reference(solver, system, method, fixed, search, [])
    if solver.converged and _is_settled_atom(reference):
        return reference
    start = search.field.at(determinant_of(solver)).canonical()
    if solver.converged and _is_plain_closed_shell(reference, start):
        return reference
    search.field.tabulate()
    if not (solver.converged and search.field.exact):
        start = minimum(search.field, start)
    keep_symmetry = method != "uhf" or fixed is not None
    admissible = _conditions(reference, start)
    constrained = replace(search, admissible=admissible, keep_symmetry=keep_symmetry)
    reference.minima = constrained.minima(start)
    if hund := _underrated_hund_determinant(reference):
        reference.minima.sort(key=lambda point: point is not hund)
        _adopt(reference, reference.refined(hund))
    elif not solver.converged or reference.minima[0] is not start:
        final = reference.refined(reference.minima[0])
        if not solver.converged or final.energy <= solver.e_tot - SIGNIFICANT:
            _adopt(reference, final)
    return reference


def reference_from_moments(
    mol: gto.Mole, system: System, method: str, moments: Floats, fitted: bool
) -> Reference:
    """The unrestricted SCF that starts from `moments` (atoms,), whether or not it is the lowest."""
    solver = run_scf(mol, system, method, None, fitted, polarised_density(mol, moments))
    search = DeterminantSearch(MeanField(solver, rough=False), frontier_of(mol, system))
    reference = Reference(solver, system, method, None, search, [], moments)
    if not solver.converged:
        _adopt(reference, reference.refined(search.field.at(determinant_of(solver))))
    return reference


def _underrated_hund_determinant(reference: Reference) -> Point | None:
    """Hund's determinant of a molecule without a metal, if it should replace the lowest one."""
    has_metal = reference.search.frontier.metal_shells is not None
    is_atom = len(reference.system.nuclei) == 1
    if reference.fixed or has_metal or is_atom or len(reference.minima) == 1:
        return None
    hund = hund_determinant(reference.solver, reference.state_labels, reference.minima)
    return None if hund is reference.minima[0] else hund


def _is_settled_atom(reference: Reference) -> bool:
    """Whether there is one electron, or an atom whose restricted ground term is known.

    An anion's SCF can end with an electron in a diffuse orbital of the right symmetry, as in V-.
    """
    if reference.fixed or reference.system.net_charge < 0:
        return False
    filling = ground_filling(reference.system)
    known = filling is not None and fixes_the_term(filling) and reference.method != "uhf"
    return known or reference.system.electrons == 1


def _is_plain_closed_shell(reference: Reference, start: Point) -> bool:
    """Whether it has no metal, a wide gap and no instability that matters.

    One test is enough, since a closed shell that is stable to UHF is also stable within RHF.
    """
    search = reference.search
    wide = _WIDE_KOHN_SHAM_GAP if search.field.kohn_sham else _WIDE_GAP
    if reference.system.up != reference.system.down or search.frontier.metal_shells is not None:
        return False
    if reference.fixed or (start.gap or np.inf) < wide:
        return False
    threshold = _SLIGHTLY_UNSTABLE if start.determinant.restricted else 0.0
    return softest_mode(search.field, without_constraints(start), threshold).stiffness > threshold


def _conditions(reference: Reference, start: Point) -> Admissible:
    """What a determinant must share with `start` to replace it."""
    system = reference.system
    state_labels = reference.state_labels
    if reference.fixed:
        return _same_state(reference, start)
    if (configuration := held_configuration(system)) is not None:
        return lambda point: state_labels.configuration(point) == configuration
    main_group = reference.search.frontier.metal_shells is None
    symmetric = not state_labels.wavefunction(start).fills_a_level_partly
    if start.determinant.closed_shell and main_group and symmetric:
        # Pairs in half of a degenerate level can be lower, as in C2, but they mix two states.
        return lambda point: not state_labels.wavefunction(point).fills_a_level_partly
    return anything


def _same_state(reference: Reference, start: Point) -> Admissible:
    """A test for the irrep occupations of `start`, and for its configuration or term.

    The configuration is compared for an atom, and the term for a linear molecule, because the
    occupations alone do not fix them.
    """
    system = reference.system
    state_labels = reference.state_labels

    def label(point: Point) -> object:
        if len(system.nuclei) == 1:
            return state_labels.configuration(point)
        return None if linear_axis(system) is None else state_labels.term(point)

    wanted = label(start)
    return lambda point: _counts(point) == _counts(start) and label(point) == wanted


def _counts(point: Point) -> list[list[int]]:
    """For each spin, the irreps of its electrons."""
    pairs = zip(point.determinant.irreps[[0, -1]], point.determinant.occupied, strict=True)
    return [sorted(irreps[occupied]) for irreps, occupied in pairs]


def _adopt(reference: Reference, final: Point) -> None:
    solver = reference.solver
    # Along a nearly flat mode the last digits come slowly, and do not matter.
    if np.linalg.norm(final.gradient) > (solver.conv_tol_grad or COMPARABLE):
        raise SettingError(
            f"the {reference.method} calculation did not converge, even by direct minimisation: "
            "check the geometry, units, charge and spin, try another method, or import orbitals"
        )
    adopt(solver, final)
