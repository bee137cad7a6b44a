"""The plane-wave SCF, against a dense Hamiltonian, exact relations and published energies."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.legendre import Legendre, leggauss
from scipy.special import spherical_jn

from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.meanfield.plane_waves.atom import PseudoAtom
from pyqmc_mpi.meanfield.plane_waves.basis import Basis, RealBasis
from pyqmc_mpi.meanfield.plane_waves.cutoff import converged_cutoff
from pyqmc_mpi.meanfield.plane_waves.kohn_sham import Density, KohnSham, KPoint
from pyqmc_mpi.meanfield.plane_waves.mesh import INSULATOR
from pyqmc_mpi.meanfield.plane_waves.problem import Problem
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Atom
from pyqmc_mpi.system.cell import Cell, indices_within
from pyqmc_mpi.system.plane_waves import PlaneWaveBands, band_counts
from support.crystals import CRYSTALS
from support.periodic import BCC, FCC, SKEWED
from support.scf import problem_for, solve, solve_on_one_mesh


def problem(lattice, atoms, cutoff, ecp="ccecp", **keys):
    built = tuple(Atom(symbol, np.array(at), library.ecp(ecp, symbol)) for symbol, at in atoms)
    return Problem(np.array(lattice), built, cutoff, **keys)


def kohn_sham_of(one):
    return KohnSham(one, {atom.symbol: PseudoAtom(atom) for atom in one.atoms}, one.cutoff)


SILICON = problem(10.26 * FCC, [("Si", [0, 0, 0]), ("Si", [2.565] * 3)], 6.0)
LOW_SYMMETRY = problem(
    1.3 * np.array(SKEWED), [("Al", [0.2, 0.1, 0.3]), ("Cl", [2.9, 2.4, 2.6])], 5
)


def dense_hamiltonian(kohn_sham, basis, local):
    """With the semilocal kernels integrated for each pair of waves."""
    q = basis.waves
    steps = (basis.indices[:, None] - basis.indices) % kohn_sham.grid.shape
    matrix = np.fft.fftn(local, norm="forward")[tuple(np.moveaxis(steps, 2, 0))].astype(complex)
    matrix += np.diag(basis.lengths**2 / 2)
    nodes, weights = leggauss(200)
    r = 2.5 * (nodes + 1)
    cosines = q @ q.T / np.outer(basis.lengths, basis.lengths)
    for atom in kohn_sham.problem.atoms:
        phases = np.exp(-1j * (q[:, None] - q) @ atom.position)
        for momentum in range(atom.ecp.highest_channel + 1):
            bessels = spherical_jn(momentum, np.outer(basis.lengths, r))
            radial = bessels * (2.5 * weights * r**2 * atom.ecp.channel(momentum, r)) @ bessels.T
            angular = 4 * np.pi * (2 * momentum + 1) * Legendre.basis(momentum)(cosines)
            matrix += phases * angular * radial / kohn_sham.cell.volume
    return matrix


def test_the_levels_are_those_of_the_semilocal_hamiltonian():
    kohn_sham = kohn_sham_of(LOW_SYMMETRY)
    potential = kohn_sham.potential(kohn_sham.first_density())
    point = KPoint(kohn_sham, np.array([0.1, -0.27, 0.4]))
    levels, _ = point.solve(potential, 0, np.full(8, 1e-8))
    expected = np.linalg.eigvalsh(dense_hamiltonian(kohn_sham, point.basis, potential.local[0]))
    assert levels == pytest.approx(expected[:8], abs=2e-5)


@pytest.mark.parametrize("functional", ["lda,vwn", "pbe"])
def test_the_potential_is_the_derivative_of_the_energy(functional):
    """With E = rest + int V n, the change of rest is minus int n dV."""
    one = replace(LOW_SYMMETRY, functional=functional, moments=np.array([1.0, -0.5]))
    kohn_sham = kohn_sham_of(one)
    density = kohn_sham.first_density()
    step = 0.01 * density.amplitudes[::-1] * np.array([[1.0], [-0.3]])
    above, below = (
        kohn_sham.potential(Density(density.amplitudes + sign * step, density.occupations))
        for sign in (1, -1)
    )
    values = np.array(list(map(kohn_sham.grid.values, density.amplitudes)))
    change = kohn_sham.cell.volume * (values * (above.local - below.local)).sum(axis=0).mean()
    assert abs(change) > 1e-3
    assert above.rest - below.rest == pytest.approx(-change, rel=1e-3)


def test_sodium_has_the_energy_of_pw_x():
    """That is -0.22818, on the same mesh and with the same smearing."""
    solved = solve(problem(7.984093 * BCC, [("Na", [0, 0, 0])], None))
    assert solved.solution.energy == pytest.approx(-0.22818, abs=1e-4)
    assert not solved.filling.has_gap


def test_the_default_cutoff_is_converged():
    one = replace(SILICON, cutoff=converged_cutoff([PseudoAtom(SILICON.atoms[0])]))
    energies = [solve(replace(one, cutoff=n * one.cutoff)).solution.energy for n in (0.4, 1, 2.5)]
    assert 0 < (energies[1] - energies[2]) / 2 < 1e-3 < (energies[0] - energies[2]) / 2


def test_the_energy_depends_on_the_crystal_alone():
    """Written skewed, left-handed and shifted."""
    solved = solve(SILICON)
    assert solved.filling.has_gap
    lattice = np.array([[0, 1, 0], [1, 3, 0], [2, -1, 1]]) @ SILICON.lattice
    shifts = np.array([0.3, -7.7, 1.1]) + np.array([[0, 0, 0], [5, 0, -9]]) @ SILICON.lattice
    pairs = zip(SILICON.atoms, shifts, strict=True)
    atoms = tuple(replace(atom, position=atom.position + shift) for atom, shift in pairs)
    other = solve(replace(SILICON, lattice=lattice, atoms=atoms))
    assert other.solution.energy == pytest.approx(solved.solution.energy, abs=1e-5)


def lithium_pair(moments, **keys):
    """So far apart that the band is much narrower than the exchange splitting."""
    atoms = [("Li", [0, 0, 0]), ("Li", [11] * 3)]
    return problem(22 * np.eye(3), atoms, 3.0, moments=moments and np.array(moments), **keys)


def test_moments_lower_the_energy_of_far_atoms_in_either_order():
    """In the LDA, polarising the free atom gains 8.8 mHa. The smearing turns a few spins over."""
    none, alike, opposite = (solve(lithium_pair(m)) for m in (None, [0.5, 0.5], [0.5, -0.5]))
    assert (alike.filling.moment, opposite.filling.moment) == pytest.approx((2, 0), abs=0.01)
    for magnet in alike, opposite:
        gain = (none.solution.energy - magnet.solution.energy) / 2
        assert gain == pytest.approx(0.0088, abs=0.003)


def nudged(one):
    """By too little to change the energy, but enough to leave no symmetry."""
    first, *others = one.atoms
    moved = replace(first, position=first.position + np.array([1e-4, 2e-4, -3e-4]))
    return replace(one, atoms=(moved, *others))


def test_an_antiferromagnet_with_a_centre_of_inversion_needs_neither_to_be_right():
    """Its two N are exchanged by a translation, and its four H in pairs by the inversion."""
    lattice = np.array(SKEWED) * [[2.0], [1.2], [1.3]]
    arm = np.array([0.4, 2.2, 1.1])
    sites = [("N", 0 * arm), ("H", arm), ("H", -arm)]
    atoms = [(symbol, 0.7 + at + n * lattice[0] / 2) for n in (0, 1) for symbol, at in sites]
    moments = np.array([1.0, 0, 0, -1, 0, 0])
    one = problem(lattice, atoms, 12, moments=moments, hubbard={"N": 0.3, "H": 0.1})
    symmetric, plain = (solve_on_one_mesh(own, 9, 0.01, 1e-7) for own in (one, nudged(one)))
    assert (symmetric.kohn_sham.kind, symmetric.kohn_sham.distinct_spins) == (RealBasis, 1)
    assert (plain.kohn_sham.kind, plain.kohn_sham.distinct_spins) == (Basis, 2)
    up, down = plain.solution.density.occupations
    assert abs(up - down).max() > 0.3
    assert symmetric.solution.density.occupations == pytest.approx(np.array([up, down]), abs=0.01)
    assert symmetric.solution.energy == pytest.approx(plain.solution.energy, abs=3e-4)
    k = np.array([[0.1, 0.2, -0.05]])
    found = (own.bands_at(World(), k, [3, 3], lambda: None) for own in (symmetric, plain))
    for (first,), (second,) in zip(*found, strict=True):
        assert abs(np.vdot(first.coefficients[0], second.coefficients[0])) > 0.999


def test_a_rhombohedral_cell_gets_a_mesh_with_its_symmetry():
    kohn_sham = kohn_sham_of(problem_for(CRYSTALS["NiO"], cutoff=5))
    mesh = INSULATOR.k_points(kohn_sham.cell, kohn_sham.group)
    assert mesh.length >= INSULATOR.length and len(mesh.points) < mesh.cells / 6
    # The mean of exp(i k.R) over the mesh and the group is zero for every shorter R.
    vectors = indices_within(0.999 * mesh.length, kohn_sham.cell.reduced)
    waves = np.cos(2 * np.pi * mesh.points @ kohn_sham.group.turns @ vectors.T).mean(axis=0)
    assert mesh.weights @ waves == pytest.approx(1.0 * ~vectors.any(axis=1), abs=1e-9)


def test_the_energy_follows_u_as_the_occupations_say():
    """dE/dU = Tr n (1 - n) / 2, summed over the spins, by Hellmann and Feynman."""
    low, middle, high = (solve(replace(SILICON, hubbard={"Si": u})) for u in (0.08, 0.1, 0.12))
    (n,) = middle.solution.density.occupations
    slope = (high.solution.energy - low.solution.energy) / 0.04
    assert slope == pytest.approx(np.trace(n - n @ n), rel=3e-3)
    assert np.diag(n) == pytest.approx(n[0, 0]), "the three p orbitals of both atoms are alike"


def test_equal_levels_are_dealt_out_in_turn():
    levels = [np.array([0.0, 1, 1, 1, 2]), np.array([1 + 1e-6, 1 + 2e-6, 3]), np.array([0.5, 4])]
    counts = [band_counts(levels, electrons).tolist() for electrons in (0, 2, 3, 4, 5, 7)]
    assert counts == [[0, 0, 0], [1, 0, 1], [2, 0, 1], [2, 1, 1], [3, 1, 1], [4, 2, 1]]


def test_which_of_equal_bands_are_filled_does_not_depend_on_their_mixing():
    indices = np.vstack([np.eye(3), -np.eye(3)]).astype(int)
    sines = np.hstack([np.eye(3), -np.eye(3)]) / np.sqrt(2)
    projectors = []
    for seed in range(2):
        mixing = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 6)).view(complex))[0]
        bands = PlaneWaveBands(np.zeros(3), indices, mixing @ sines, np.ones(3))
        kept = bands.lowest(2, Cell(5 * np.eye(3))).coefficients
        projectors.append(kept.T @ kept.conj())
    assert projectors[0] == pytest.approx(projectors[1], abs=1e-12)
