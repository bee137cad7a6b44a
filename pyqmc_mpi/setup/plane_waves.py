"""A solid in plane waves: the problem that its SCF solves, and its determinant at one twist."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.basis.library import smoothed
from pyqmc_mpi.meanfield.molecule.solver import check_functional
from pyqmc_mpi.meanfield.plane_waves.bands import SolvedCrystal, Spins
from pyqmc_mpi.meanfield.plane_waves.functional import functional_kind
from pyqmc_mpi.meanfield.plane_waves.problem import LDA, Problem
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.setup.crystal import make_crystal
from pyqmc_mpi.setup.determinants import TrialDeterminants, with_input_keys
from pyqmc_mpi.setup.moments import first_moments
from pyqmc_mpi.setup.splines import splined
from pyqmc_mpi.system import EV_PER_HARTREE
from pyqmc_mpi.system.plane_waves import occupied
from pyqmc_mpi.system.supercell import Crystal

_NOT_FUNCTIONALS = ("hf", "rhf", "rohf", "uhf", "casci", "casscf", "sci")
_REVERSED = -0.05  # the moment of the given cell, below which its down electrons become the up ones


@with_input_keys()
def problem_of(given: SystemInput, settings: OrbitalsInput) -> Problem | None:
    """None if the solid's orbitals are to be Gaussians."""
    if reason := _reason_for_gaussians(settings):
        for key in (key for key in ("cutoff", "hubbard_u") if getattr(settings, key)):
            message = f"this needs plane waves, and {reason} asks for Gaussians. Remove one."
            raise InputError(message, (*ORBITALS_KEY, key))
        return None
    crystal = make_crystal(given)
    moments = first_moments(given, settings, crystal)
    return Problem(
        lattice=crystal.lattice,
        atoms=tuple(map(smoothed, crystal.atoms)),
        cutoff=settings.cutoff,
        functional=LDA if settings.method in (None, "lda") else str(settings.method),
        charge=0 if given.charge % crystal.cells else given.charge // crystal.cells,
        moments=moments,
        spin=None if moments is None or given.spin is None else given.spin / crystal.cells,
        hubbard=_hubbard(settings, given),
    )


def _reason_for_gaussians(settings: OrbitalsInput) -> str | None:
    if settings.basis or settings.least_exponent is not None:
        return "`basis`" if settings.basis else "`least_exponent`"
    if (method := settings.method) is None:
        return None
    if method not in _NOT_FUNCTIONALS:
        check_functional(method, others="rhf, uhf")
        if functional_kind(method) in ("LDA", "GGA"):
            return None
    return f"`method: {method}`"


def _hubbard(settings: OrbitalsInput, given: SystemInput) -> dict[str, float]:
    strengths = settings.hubbard_u or {}
    for symbol in strengths.keys() - set(given.nuclei):
        message = f"the cell has no {symbol}. Remove this."
        raise InputError(message, (*ORBITALS_KEY, "hubbard_u", symbol))
    return {symbol: value / EV_PER_HARTREE for symbol, value in strengths.items()}


def with_found_spin(crystal: Crystal, solved: SolvedCrystal) -> Crystal:
    """Unless it states its spin: the nearest to the SCF's that its electrons can have."""
    if crystal.spin is not None:
        return crystal
    return crystal.with_spin_near(abs(solved.filling.moment) * crystal.cells)


def spin_order(solved: SolvedCrystal) -> list[int]:
    """Which of the SCF's spins the up and the down electrons have. The up ones are never fewer."""
    last = solved.kohn_sham.problem.spins - 1
    return [last, 0] if solved.filling.moment < _REVERSED else [0, last]


def bands_of(
    world: World,
    solved: SolvedCrystal,
    crystal: Crystal,
    counts: list[int],
    pause: Callable[[], None],
) -> Spins:
    """Enough for these `counts` of up and down electrons, and in that order. Collective."""
    order = spin_order(solved)
    needs = [counts[order.index(spin)] for spin in sorted(set(order))]
    found = solved.bands_at(world, crystal.k_points, needs, pause)
    return [found[spin] for spin in order]


def dense_band_energy(solved: SolvedCrystal, cells: int, counts: Sequence[float]) -> float:
    """The sum of the levels on the SCF's mesh, for so many `cells` and up and down electrons.

    Those that the SCF lacks, or has too many, count at the edges of its gap, or its Fermi level.
    """
    filling = solved.filling
    order = spin_order(solved)
    added = np.array(counts) - cells * filling.counts[order]
    edges = filling.edges[order, (added > 0).astype(int)]
    return float(cells * filling.band_energy + added @ edges)


def determinants_at_twist(
    world: World,
    solved: SolvedCrystal,
    given: SystemInput,
    settings: OrbitalsInput,
    pause: Callable[[], None],
) -> TrialDeterminants:
    """Collective, as `pause` is."""
    crystal = with_found_spin(world.on_root(lambda: make_crystal(given)), solved)
    system = crystal.system
    bands = bands_of(world, solved, crystal, [system.up, system.down], pause)
    return world.on_root(lambda: _determinants(solved, crystal, bands, settings))


@with_input_keys()
def _determinants(
    solved: SolvedCrystal, crystal: Crystal, bands: Spins, settings: OrbitalsInput
) -> TrialDeterminants:
    system = crystal.system
    kohn_sham = solved.kohn_sham
    up = occupied(bands[0], system.up, kohn_sham.cell)
    is_closed = bands[0] is bands[1] and system.up == system.down
    down = up if is_closed else occupied(bands[1], system.down, kohn_sham.cell)
    dense = dense_band_energy(solved, crystal.cells, [system.up, system.down])
    rest = solved.solution.energy - solved.filling.band_energy
    choices = {"cutoff": kohn_sham.cutoff, "method": kohn_sham.problem.functional}
    found = splined(crystal, up, down, None, settings.model_copy(update=choices))
    return replace(
        found,
        description=f"{describe(solved)}; {found.description}",
        mean_field_energy=crystal.cells * rest + dense,
        twist_excess=float(sum(own.levels.sum() for own in up + down) - dense),
    )


def describe(solved: SolvedCrystal) -> str:
    kohn_sham = solved.kohn_sham
    problem = kohn_sham.problem
    filling = solved.filling
    method = problem.functional + " + U" * bool(problem.hubbard)
    points = solved.solution.k_points
    gap = EV_PER_HARTREE * (filling.edges[:, 1].min() - filling.edges[:, 0].max())
    facts = [f"a gap of {gap:.2f} eV" if filling.has_gap else "no gap"]
    if problem.spins == 2:
        facts.append(f"a moment of {abs(filling.moment):.2f} in the given cell")
    if filling.moment < _REVERSED:
        facts.append("all moments reversed")
    return (
        f"{method} in plane waves up to {kohn_sham.cutoff:g} hartree, on {points} k-points, with "
        + " and ".join(facts)
    )
