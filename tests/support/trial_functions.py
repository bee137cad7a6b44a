"""Small trial functions that between them have every feature of the kernels."""

import itertools

import numpy as np

from support.cases import (
    diatomic,
    example,
    molecule,
)

BENT = [["O", 0.1, 0.2, 0.0], ["H", 0.3, 1.6, 1.0], ["H", -0.5, -1.3, 1.2]]


CAS = {"basis": "cc-pvdz", "method": "casci", "threshold": 1e-5}


AMMONIA = [["N", 0, 0, 0], ["H", 1.8, 0, 0.7], ["H", -0.9, 1.5, 0.7], ["H", -0.9, -1.5, 0.7]]


OWN_SCALES = {
    "electron_electron": {"scale": 0.6},
    "electron_nucleus": {"scale": 1.1},
    "electron_electron_nucleus": {"scale": 0.9},
}


CUT_OFF = {
    "electron_electron": {"cutoff": 3.5},
    "electron_nucleus": {"cutoff": 3.0},
    "factorized_three_body": {"cutoff": 3.2},
}


CASES = {
    "slater": example("li2_unr"),
    "gaussian": molecule(BENT, "cc-pvdz"),
    "cartesian_uhf": molecule(BENT[:2], {"basis": "6-31g*", "cartesian": True, "method": "uhf"}),
    "cusp_in_jastrow": molecule(diatomic("Li", "H", 3.0), "6-31g", "two_body", cusps=False),
    "no_down_electron": molecule("He", "cc-pvtz", spin=2),
    "determinants": molecule(BENT, CAS | {"active_space": {"electrons": 6, "orbitals": 6}}),
    "open_shell_cas": molecule(BENT[:2], CAS | {"active_space": {"electrons": 5, "orbitals": 5}}),
    "ecp": molecule([["Si", 0, 0, 0], ["O", 0.5, 0.4, 2.8]], "ccecp-cc-pvdz", ecp="ccecp"),
    "mirror_and_own_scales": molecule(AMMONIA, "cc-pvdz", OWN_SCALES),
    "mirror_ecp": molecule(diatomic("N", "N", 2.1), "ccecp-cc-pvdz", ecp="ccecp"),
    "cut_off": molecule(AMMONIA[:3], "6-31g", CUT_OFF),
    "cut_off_ecp": molecule(BENT, "ccecp-cc-pvdz", CUT_OFF, ecp="ccecp"),
    "mixed_ecp": molecule(
        BENT, {"basis": {"O": "ccecp-cc-pvdz", "H": "cc-pvdz"}}, ecp={"O": "ccecp"}
    ),
}


def helium_cluster(jastrow="three_body", cusps=None):
    """28 atoms with no symmetry: enough for panels in the inversion, and for lost tails."""
    sites = 4.0 * np.array(list(itertools.product(range(7), range(2), range(2))))
    sites += 0.3 * np.random.default_rng(0).standard_normal(sites.shape)
    return molecule([["He", *site] for site in sites.tolist()], "6-31g", jastrow, cusps)
