"""Real solids with ccECPs, at about their measured volumes, as the `system` of an input."""

from itertools import product

import numpy as np

from support.periodic import BCC, FCC, crystal


def _cubic(edge, lattice, *sites, **keys):
    """Each site is an element, and how far along the cube's diagonal it lies."""
    return crystal(edge * lattice, [[symbol, *[edge * x] * 3] for symbol, x in sites], **keys)


def _vacancy(edge):
    """In diamond's cell of 2x2x2 primitive ones."""
    cells = np.array(list(product(range(2), repeat=3))) @ FCC
    sites = edge * np.vstack([cells[1:], cells + 0.25])
    return crystal(2 * edge * FCC, [["C", *site] for site in sites.tolist()])


CRYSTALS = {
    "Li": _cubic(3.49, BCC, ("Li", 0)),
    "Na": _cubic(4.225, BCC, ("Na", 0)),
    "K": _cubic(5.225, BCC, ("K", 0)),
    "Al": _cubic(4.04, FCC, ("Al", 0)),
    "Si": _cubic(5.43, FCC, ("Si", 0), ("Si", 0.25)),
    "MgO": _cubic(4.21, FCC, ("Mg", 0), ("O", 0.5)),
    "Fe": _cubic(2.87, BCC, ("Fe", 0), moments=[2.5]),
    "C15": _vacancy(3.567),
    "NiO": crystal(
        2.085 * np.array([[1, 1, 2], [0, 1, -1], [1, 0, -1]]),
        [
            ["Ni", 0, 0, 0],
            ["Ni", 2.085, 2.085, 0],
            ["O", 2.085, 2.085, 2.085],
            ["O", 2.085, 2.085, -2.085],
        ],
        moments=[2, -2, 0, 0],
    ),
}
