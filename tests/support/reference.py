"""A slow, plain NumPy wave function and local energy, written from the formulas in the manual.

It shares no code with the kernels. Everything is analytic in the coordinates, so derivatives come
from Cauchy's integral over a small circle in the complex plane, to about 1e-10.
"""

import itertools
from math import comb, factorial

import numpy as np
from numpy.polynomial import Legendre
from scipy.integrate import lebedev_rule

_CIRCLE = 0.009 * np.exp(2j * np.pi * np.arange(16) / 16)


def distance(vectors):
    return np.sqrt((vectors * vectors).sum(axis=-1))


def solid_harmonic(momentum, m, d):
    x, y, z = np.moveaxis(d, -1, 0)
    r = distance(d)
    k = abs(m)
    norm = (2 * momentum + 1) / (4 * np.pi) * factorial(momentum - k) / factorial(momentum + k)
    plus = (x + 1j * y) ** k
    minus = (x - 1j * y) ** k
    around = (plus - minus) / 2j if m < 0 else (plus + minus) / 2
    polar = r ** (momentum - k) * Legendre.basis(momentum).deriv(k)(z / r)
    return np.sqrt(norm * (2 if m else 1)) * polar * around


def orbitals(trial, which, points):
    """(..., orbitals) at points (..., 3)."""
    expansion = trial.expansion
    functions = []
    offsets = [points - atom.position for atom in trial.system.atoms]
    inside = [
        distance(d).real < radius for d, radius in zip(offsets, trial.cusp_radii, strict=True)
    ]
    for shell in expansion.shells:
        r = distance(offsets[shell.atom])
        argument = r if expansion.slater_type else r * r
        radial = r**shell.power * (
            np.exp(-argument[..., None] * shell.exponents) @ shell.coefficients
        )
        radial = np.where(inside[shell.atom] & (shell.momentum == 0), 0, radial)
        for m in range(-shell.momentum, shell.momentum + 1):
            functions.append(radial * solid_harmonic(shell.momentum, m, offsets[shell.atom]))
    values = np.stack(functions, axis=-1) @ expansion.orbitals[which]
    for d, within, polynomial in zip(offsets, inside, trial.cusps[which], strict=True):
        values += within[..., None] * (distance(d)[..., None] ** np.arange(7) @ polynomial)
    return values


def determinants(trial, positions):
    expansion = trial.expansion
    up = trial.system.up
    product = 1
    for rows, which, occupied in [
        (slice(up), 0, expansion.up),
        (slice(up, None), -1, expansion.down),
    ]:
        values = orbitals(trial, which, positions[..., rows, :])
        product = product * np.linalg.det(np.moveaxis(values[..., occupied], -2, -3))
    return product @ expansion.coefficients


def bumps(r, scale, degree):
    t = 1 / (1 + scale * r)
    b = [comb(degree, k) * t**k * (1 - t) ** (degree - k) for k in range(degree + 1)]
    return [*b[1 : degree - 1], b[degree - 1] + b[degree]][: degree - 1]


def cutoff(term, r):
    if term.cutoff is None:
        return 1
    return np.where(r.real < term.cutoff, (1 - (r / term.cutoff) ** 2) ** 3, 0)


def weighted(parameters, functions):
    return sum(p * f for p, f in zip(parameters, functions, strict=True))


def depth_in_tail(trial, positions):
    """(..., electrons): x of the tail's term, which is negative near the atoms."""
    if trial.jastrow_tail is None:
        return np.full(positions.shape[:-1], -1.0, positions.dtype)
    u = trial.jastrow_tail * distance(positions[..., None, :] - trial.system.positions)
    return -np.log(np.exp(-4 * u).sum(axis=-1)) / 4 - 1.3


def jastrow(trial, positions):
    system = trial.system
    terms = trial.jastrow
    x = depth_in_tail(trial, positions)
    x = np.where(x.real > 0, x, 0)
    total = (x**3 / (x + 0.6)).sum(axis=-1)
    elements = list(dict.fromkeys(atom.symbol for atom in system.nuclei))
    nuclei = [(elements.index(a.symbol), distance(positions - a.position)) for a in system.nuclei]
    for k, (element, r) in enumerate(nuclei):
        if term := terms.get("electron_nucleus"):
            chi = weighted(term.parameters[element], bumps(r, term.scale, 8))
            total += (chi * cutoff(term, r)).sum(axis=-1)
        if trial.jastrow_cusp is not None:
            scale = trial.jastrow_cusp[k]
            total += (system.nuclei[k].cusp / (8 * scale) / (1 + scale * r) ** 8).sum(axis=-1)
    for i, j in itertools.combinations(range(system.electrons), 2):
        unlike = int((i < system.up) != (j < system.up))
        rij = distance(positions[..., i, :] - positions[..., j, :])
        if term := terms.get("electron_electron"):
            u = -(0.5 if unlike else 0.25) / (term.scale * (1 + term.scale * rij))
            shapes = bumps(rij, term.scale, term.parameters.shape[1] + 1)
            total += (u + weighted(term.parameters[unlike], shapes)) * cutoff(term, rij)
        if term := terms.get("electron_electron_nucleus"):
            blocks = np.split(
                term.parameters, np.cumsum([15 if e == "H" else 50 for e in elements])
            )
            for element, r in nuclei:
                rows = blocks[element].reshape(5, -1)
                total += triple(
                    term.scale, rows[2:] if unlike else rows[:2], rij, r[..., i], r[..., j]
                )
    if term := terms.get("factorized_three_body"):
        total += factorized(term, system, positions, elements, nuclei)
    return total


def factorized(term, system, positions, elements, nuclei):
    counts = [3 if symbol == "H" else 5 for symbol in elements]
    sites = [
        (element, np.array(bumps(r, term.scale, counts[element] + 1)) * cutoff(term, r))
        for element, r in nuclei
    ]
    summed = [np.ones(positions.shape[:-1])]
    for kind in range(len(elements)):
        summed += list(sum(a for element, a in sites if element == kind))
    c, d = np.split(term.parameters, [5 * len(summed)])
    f = [weighted(column, summed) for column in c.reshape(-1, 5).T]
    d = np.split(d.reshape(2, -1), np.cumsum([n * (n + 1) // 2 for n in counts]), axis=1)
    total = 0
    for i, j in itertools.combinations(range(system.electrons), 2):
        rij = distance(positions[..., i, :] - positions[..., j, :])
        unlike = int((i < system.up) != (j < system.up))
        both = [row[..., i] + row[..., j] for row in (f[2:] if unlike else f[:2])]
        total += cutoff(term, rij) * weighted(both, [1, *bumps(rij, term.scale, len(both))])
        for element, a in sites:
            products = [
                first[..., i] * second[..., j] + second[..., i] * first[..., j]
                for first, second in itertools.combinations_with_replacement(a, 2)
            ]
            total += weighted(d[element][unlike], products)
    return total


def triple(scale, rows, rij, ri, rj):
    size = {3: 2, 10: 4}[rows.shape[1]]
    a = bumps(ri, scale, size + 1)
    b = bumps(rj, scale, size + 1)
    pairs = [a[p] * b[q] + a[q] * b[p] for p in range(size) for q in range(p, size)]
    return weighted([weighted(row, pairs) for row in rows], [1, *bumps(rij, scale, len(rows))])


def value(trial, positions, with_jastrow=True):
    """Psi at positions (..., electrons, 3)."""
    return determinants(trial, positions) * np.exp(jastrow(trial, positions) * with_jastrow)


def derivatives(trial, positions):
    """grad Psi / Psi (electrons, 3) and lap Psi / Psi (electrons,) at one configuration."""
    steps = np.eye(positions.size).reshape(-1, 1, *positions.shape) * _CIRCLE[:, None, None]
    ratios = value(trial, positions + steps) / value(trial, positions)
    first, second = ((ratios / _CIRCLE**k).mean(axis=1).real.reshape(-1, 3) for k in (1, 2))
    return first, 2 * second.sum(axis=1)


def channel(ecp, momentum, r):
    rows = ecp.terms[ecp.terms[:, 0] == momentum]
    return sum(c * r**n * np.exp(-alpha * r * r) for _, n, alpha, c in rows)


def local_potential(system, positions):
    pairs = itertools.combinations(positions, 2)
    total = system.nuclear_repulsion + sum(1 / distance(a - b) for a, b in pairs)
    for atom in system.nuclei:
        r = distance(positions - atom.position)
        total += np.sum(-atom.charge / r + (channel(atom.ecp, -1, r) if atom.ecp else 0))
    return total


def nonlocal_terms(trial, positions, with_jastrow=True, degree=29):
    """The terms V_k of all the quadratures, on Lebedev grids. Degree 29 has 302 points."""
    directions, weights = lebedev_rule(degree)
    terms = []
    here = value(trial, positions, with_jastrow)
    for atom, e in itertools.product(trial.system.nuclei, range(len(positions))):
        r = distance(positions[e] - atom.position)
        if atom.ecp and atom.ecp.highest_channel >= 0 and r < 4:
            moved = np.tile(positions, (len(weights), 1, 1))
            moved[:, e] = atom.position + r * directions.T
            ratios = (value(trial, moved, with_jastrow) / here).real
            cosines = (positions[e] - atom.position) @ directions / r
            kernel = sum(
                (2 * n + 1) * channel(atom.ecp, n, r) * Legendre.basis(n)(cosines)
                for n in range(atom.ecp.highest_channel + 1)
            )
            terms.append(weights * kernel * ratios / (4 * np.pi))
    return np.ravel(terms)


def nonlocal_potential(trial, positions, with_jastrow=True):
    return nonlocal_terms(trial, positions, with_jastrow).sum()
