"""Magnetic solids, from a geometry and starting moments."""

import numpy as np

from support.cases import run
from support.periodic import solid
from validation.rows import bounded, measured

_SIDE = 7.8811
_ROWS = _SIDE * np.array([[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]])
_SITES = [("Ni", 0.0), ("Ni", 1.0), ("O", 0.5), ("O", 1.5)]  # along the diagonal of the cube
NICKEL_OXIDE = solid(
    {
        "units": "bohr",
        "lattice": _ROWS.tolist(),
        "atoms": [[symbol, *[_SIDE * place] * 3] for symbol, place in _SITES],
        "ecp": "ccecp",
        "moments": [2, -2, 0, 0],
    },
    orbitals={"hubbard_u": {"Ni": 6.5}},
)


def nickel_oxide():
    """In the order AFM-II, whose (111) planes alternate."""
    found = run(NICKEL_OXIDE, {"optimize": {}}, {"vmc": {"walkers": 64, "steps": 500}})
    moments = found["observables"]["atomic_moments"]
    for atom, sign in enumerate((1, -1)):
        moment = {key: moments[key][atom] for key in ("value", "error")}
        low, high = sorted((1.5 * sign, 1.9 * sign))
        holds = low <= moment["value"] <= high and moment["error"] <= 0.03
        check = f"NiO, VMC moment of {moments['atoms'][atom]} within {moments['radius'][atom]} bohr"
        yield measured(check, moment, holds, at_least=low, at_most=high)
    ratio = found["stages"][-1]["variance"]["value"] / abs(found["energy"]["value"])
    yield bounded("NiO, variance over the size of the energy", ratio, at_most=0.04)
