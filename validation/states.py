"""The electronic states that the SCF arrives at, against experiment and a search of all fillings.

Both tables use ccECPs and their smallest basis, ccecp-cc-pvdz.
"""

from itertools import product

import numpy as np
from pyscf import gto, scf

from pyqmc_mpi.system import BOHR_PER_ANGSTROM
from support.orbitals import build, diatomic
from validation.rows import Row

BASIS = "ccecp-cc-pvdz"
# The experimental ground configurations, outside the largest noble-gas core that is full.
CONFIGURATIONS = dict(
    entry.strip().split(" ", 1)
    for entry in """
    H 1s1, He 1s2, Li 2s1, Be 2s2, B 2s2 2p1, C 2s2 2p2, N 2s2 2p3, O 2s2 2p4, F 2s2 2p5,
    Ne 2s2 2p6, Na 3s1, Mg 3s2, Al 3s2 3p1, Si 3s2 3p2, P 3s2 3p3, S 3s2 3p4, Cl 3s2 3p5,
    Ar 3s2 3p6, K 4s1, Ca 4s2, Sc 3d1 4s2, Ti 3d2 4s2, V 3d3 4s2, Cr 3d5 4s1, Mn 3d5 4s2,
    Fe 3d6 4s2, Co 3d7 4s2, Ni 3d8 4s2, Cu 3d10 4s1, Zn 3d10 4s2,
    La 5d1 6s2, Ce 4f1 5d1 6s2, Eu 4f7 6s2, Gd 4f7 5d1 6s2, Tb 4f9 6s2
    """.split(",")
)
# Up minus down electrons in the ground state, and about its bond length in angstrom.
HYDRIDES = {
    "Sc": (0, 1.775),
    "Ti": (3, 1.78),
    "V": (4, 1.73),
    "Cr": (5, 1.655),
    "Mn": (6, 1.731),
    "Fe": (3, 1.61),
    "Co": (2, 1.52),
    "Ni": (1, 1.475),
    "Cu": (0, 1.463),
    "Zn": (1, 1.595),
}
OXIDES = {
    "Sc": (1, 1.668),
    "Ti": (2, 1.620),
    "V": (3, 1.589),
    "Cr": (4, 1.615),
    "Mn": (5, 1.646),
    "Fe": (4, 1.616),
    "Co": (3, 1.629),
    "Ni": (2, 1.627),
    "Cu": (1, 1.724),
    "Zn": (0, 1.705),
}
# By irrep of the linear molecule: its irrep in C2v, its frontier orbitals (the metal's 3d and 4s),
# and the orbitals below those in a hydride and in an oxide.
_IRREPS = {
    "A1": ("A1", 2, {"H": 3, "O": 4}),
    "E1x": ("B1", 1, {"H": 1, "O": 2}),
    "E1y": ("B2", 1, {"H": 1, "O": 2}),
    "E2x": ("A1", 1, {"H": 0, "O": 0}),
    "E2y": ("A2", 1, {"H": 0, "O": 0}),
}
_TOLERANCE = 1e-5


def atoms():
    return map(atom_row, CONFIGURATIONS)


def hydrides():
    return (molecule_row(metal, "H", *state) for metal, state in HYDRIDES.items())


def oxides():
    return (molecule_row(metal, "O", *state) for metal, state in OXIDES.items())


def atom_row(symbol):
    """The reported configuration, and the electrons of each l counted from the orbitals."""
    built = build(symbol, {"ecp": "ccecp"}, basis=BASIS)
    expected = CONFIGURATIONS[symbol]
    reported = built.state["configuration"]
    counts = np.zeros(4)
    for subshell in expected.split():
        counts["spdf".index(subshell[1])] += int(subshell[2:])
    if counts.sum() < built.system.electrons:  # The potential leaves the s and p shells below.
        counts[:2] += 2, 6
    right = np.abs(_electrons_by_momentum(built) - counts).max() < 0.1
    passed = right and reported.split("] ")[-1] == expected and not built.warnings
    return Row(f"{symbol}, {expected}: found {reported}", bool(passed), built.energy, digits=9)


def _electrons_by_momentum(built):
    """(4,): occupied orbitals counted by the l of their largest coefficient."""
    expansion = built.expansion
    momenta = np.repeat([s.momentum for s in expansion.shells], [s.size for s in expansion.shells])
    kinds = momenta[np.abs(expansion.orbitals[0]).argmax(axis=0)]
    return np.bincount(kinds[np.hstack([expansion.up[0], expansion.down[0]])], minlength=4)


def molecule_row(metal, ligand, spin, length):
    geometry = diatomic(metal, ligand, length * BOHR_PER_ANGSTROM)
    built = build(geometry, {"ecp": "ccecp", "spin": spin}, basis=BASIS)
    energies = filling_energies(metal, ligand, spin, length)
    return Row(
        f"{metal}{ligand}, spin {spin}: found {built.state['term']}",
        built.energy <= min(energies) + _TOLERANCE,
        built.energy,
        at_most=min(energies),
        notes={"fillings": len(energies)},
        digits=9,
    )


def filling_energies(metal, ligand, spin, length):
    """The ROHF energy of every filling of the frontier orbitals, from PySCF alone.

    Each is solved with the symmetry of a linear molecule, which tells delta from sigma, and then
    in C2v. An SCF that has not converged still gives the energy of a determinant.
    """
    geometry = [(metal, (0, 0, 0)), (ligand, (0, 0, length))]
    options = {"atom": geometry, "basis": BASIS, "ecp": "ccecp", "spin": spin, "verbose": 0}
    linear, abelian = (scf.ROHF(gto.M(symmetry=group, **options)) for group in ("Coov", "C2v"))
    guess = linear.get_init_guess()
    one_body = linear.get_hcore()
    for solver in (linear, abelian):
        solver.set(max_cycle=25, conv_tol=1e-8, chkfile=None, get_hcore=lambda *_: one_body)
    energies = []
    for filling in _fillings(ligand, linear.mol.nelec):
        linear.irrep_nelec = filling
        linear.kernel(guess)
        abelian.irrep_nelec = _in_c2v(filling)
        abelian.kernel(linear.make_rdm1())
        energies.append(min(linear.e_tot, abelian.e_tot))
    return energies


def _fillings(ligand, electrons):
    """Up and down electrons by irrep. Of two that a quarter turn exchanges, only one is given."""
    choices = [
        [(below[ligand] + up, below[ligand] + down) for up, down in _pairs(size)]
        for _, size, below in _IRREPS.values()
    ]
    for counts in product(*choices):
        if tuple(np.sum(counts, axis=0)) == electrons and counts[1] >= counts[2]:
            yield dict(zip(_IRREPS, counts, strict=True))


def _pairs(orbitals):
    return [(up, down) for up in range(orbitals + 1) for down in range(up + 1)]


def _in_c2v(filling):
    totals = {}
    for irrep, counts in filling.items():
        name = _IRREPS[irrep][0]
        totals[name] = tuple(np.add(totals.get(name, 0), counts).tolist())
    return totals
