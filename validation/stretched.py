"""Stretched bonds, where a restricted determinant is poor and the optimiser is easily misled."""

import math

from support.cases import diatomic, molecule, run
from validation.automatic import unattended
from validation.rows import bounded, near

_STRETCHES = (0.7, 1, 2, 4, 8)
_SEEDS = (1, 2, 3)
_MOST_VARIANCE = 3.0  # times the least that the optimiser saw
_EXACT_H2 = {6: -1.000836, 8: -1.000056, 12: -1.000003}


def _optimised(setup, start, seed):
    """The fall from `start` with its error, the variance over the least seen, and `converged`.

    The energies and the final variance come from VMC, and so owe nothing to the optimiser's checks.
    """
    optimisation, vmc = run(setup, {"optimize": {}}, {"vmc": {"steps": 2000}}, seed=seed)["stages"]
    least = min(iteration["variance"]["value"] for iteration in optimisation["iterations"])
    fall = start["value"] - vmc["energy"]["value"]
    error = math.hypot(start["error"], vmc["energy"]["error"])
    return fall, error, vmc["variance"]["value"] / least, optimisation["converged"]


def _curve(first, second, bond, heavy_tails=(), **system):
    """At the stretches in `heavy_tails`, a run cannot measure the variance."""
    for stretch in _STRETCHES:
        setup = molecule(diatomic(first, second, stretch * bond), spin=0, **system)
        start = run(setup, {"vmc": {"steps": 500}})["energy"]
        runs = [_optimised(setup, start, seed) for seed in _SEEDS]
        falls, errors, ratios, converged = zip(*runs, strict=True)
        lower = all(fall > 3 * error for fall, error in zip(falls, errors, strict=True))
        is_limited = stretch in heavy_tails
        yield bounded(
            f"{first}-{second} at {stretch:g} times {bond:g} bohr",
            max(ratios),
            at_most=None if is_limited else _MOST_VARIANCE,
            also=lower,
            notes={"fall": [min(falls), max(falls)], "converged": sum(converged)},
            limit="heavy tail" if is_limited else None,
        )


def h2():
    return _curve("H", "H", 1.4, heavy_tails=(4, 8))


def lih():
    return _curve("Li", "H", 3.015)


def li2():
    return _curve("Li", "Li", 5.051)


def n2():
    return _curve("N", "N", 2.074, ecp="ccecp")


def hf():
    return _curve("H", "F", 1.733, ecp="ccecp")


def unattended_h2():
    for bond, exact in _EXACT_H2.items():
        energy = unattended(diatomic("H", "H", bond))
        yield near(f"H2 at {bond} bohr, all left to the program", energy, exact, 1e-3)
