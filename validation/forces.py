"""Forces against PySCF, against the slope of the energy, and against the exact curve of H2."""

import math
import tempfile
from functools import partial

import numpy as np

import pyqmc_mpi
from pyqmc_mpi.statistics import Estimate
from support.cases import diatomic, molecule, run
from support.forces import DISTORTED_WATER, bare, component, hartree_fock_forces, sigmas
from validation.calibration import shares
from validation.rows import near

_BARE = {
    "Distorted water, ccECP": bare(DISTORTED_WATER, "ccecp-cc-pvdz", ecp="ccecp"),
    "LiH at 2.6 bohr": bare(diatomic("Li", "H", 2.6), "cc-pvdz"),
    "OH at 2 bohr, UHF, ccECP": bare(
        diatomic("O", "H", 2.0), "ccecp-cc-pvdz", "uhf", ecp="ccecp", spin=1
    ),
}
_BARE_ERROR = 1e-3
# -dE/dR, from the energies of Pachucki, Phys. Rev. A 82, 032509 (2010).
_HYDROGEN = {1.2: 0.107128, 1.4: 0.000401, 1.8: -0.078667}
_HYDROGEN_ERROR = 3e-4


def bare_determinants():
    for name, setup in _BARE.items():
        forces = run(setup, {"vmc": {"target_error": _BARE_ERROR}}, compute="forces")["forces"]
        expected = hartree_fock_forces(setup)
        worst = np.unravel_index(sigmas(forces, expected).argmax(), expected.shape)
        check = f"{name}: the component that is furthest off"
        yield near(check, component(forces, *worst), round(expected[worst], 6), _BARE_ERROR)


def _own_curve(name, setup_at, distances, energy_error, force_error):
    """Simpson's rule turns the forces at three bond lengths into the change of the energy."""
    stages = {"optimize": {"samples": 10**6}}, {"vmc": {"target_error": force_error}}
    forces = []
    energies = []
    for seed, distance in enumerate(distances, 1):
        with tempfile.TemporaryDirectory() as folder:
            found = run(setup_at(distance), *stages, seed=seed, folder=folder, compute="forces")
            forces.append(component(found["forces"], 1, 2))
            if distance != distances[1]:
                stage = {"vmc": {"target_error": energy_error}}
                energies.append(run({"start_from": folder}, stage, seed=10 + seed)["energy"])
    span = distances[2] - distances[0]
    slope = _sum([-1 / span, 1 / span], energies)
    from_forces = _sum([-1 / 6, -4 / 6, -1 / 6], forces)
    check = f"{name}: mean slope from {distances[0]} to {distances[2]} bohr, by energies and forces"
    row = near(check, from_forces, Estimate(**slope), math.inf)
    is_precise = math.hypot(slope["error"], from_forces["error"]) <= 2 * force_error
    return row._replace(passed=row.passed and is_precise)


def _sum(factors, estimates):
    values, errors = (np.array([one[key] for one in estimates]) for key in ("value", "error"))
    return {"value": float(values @ factors), "error": float(np.linalg.norm(errors * factors))}


def own_curve():
    def hydride(symbol, distance, **system):
        return molecule(diatomic(symbol, "H", distance), **system)

    yield _own_curve("LiH", partial(hydride, "Li"), (2.5, 2.8, 3.1), 6e-5, 1.5e-4)
    with_ecp = partial(hydride, "F", ecp="ccecp")
    yield _own_curve("HF, ccECP", with_ecp, (1.7, 1.9, 2.1), 2e-4, 6e-4)


def hydrogen():
    for distance, exact in _HYDROGEN.items():
        data = molecule(diatomic("H", "H", distance))
        data |= {"compute": "forces", "target_error": _HYDROGEN_ERROR, "seed": 1}
        with tempfile.TemporaryDirectory() as folder:
            results = pyqmc_mpi.run(data, folder)
        tables = results["extrapolations"][0]["other_forces"]
        others = {one["estimator"]: component(one, 1, 2) for one in tables}
        check = f"H2 at {distance} bohr, `compute: forces`"
        yield near(check, component(results["forces"], 1, 2), exact, _HYDROGEN_ERROR, notes=others)


def error_bars():
    setup = _BARE["Distorted water, ccECP"]
    expected = hartree_fock_forces(setup)
    stage = {"vmc": {"walkers": 64, "steps": 1500}}
    tables = [run(setup, stage, seed=k, compute="forces")["forces"] for k in range(81000, 81200)]
    for name, place in (("y on O", (0, 1)), ("z on H", (1, 2))):
        estimates = [component(forces, *place) for forces in tables]
        yield from shares(f"Bare distorted water, force along {name}", estimates, expected[place])
