"""`compute: geometry`, from a start that is 5 % off, against experiment."""

import math
import tempfile

import pyqmc_mpi
from pyqmc_mpi.system import BOHR_PER_ANGSTROM
from support.cases import diatomic
from validation.rows import within

_OFF = 1.05
_TARGET = 3e-3  # bohr
_BOND_LIMIT = 0.005  # angstrom
_ANGLE_LIMIT = 0.7  # degrees


def _search(name, atoms, bond, angle=None, accuracy="standard", **system):
    system |= {"units": "angstrom", "atoms": atoms}
    data = {"system": system, "compute": "geometry", "accuracy": accuracy}
    with tempfile.TemporaryDirectory() as folder:
        results = pyqmc_mpi.run(data | {"target_error": _TARGET, "seed": 1}, folder)
    found = {key: results["bonds"][0][key] / BOHR_PER_ANGSTROM for key in ("value", "error")}
    check = f"{name}, bond in angstrom"
    notes = {"steps": len(results["steps"])}
    row = within(check, found, bond, _BOND_LIMIT, _TARGET / BOHR_PER_ANGSTROM, notes=notes)
    yield row._replace(passed=row.passed and results["converged"])
    if angle:
        check = f"{name}, angle in degrees"
        yield within(check, results["angles"][0], angle, _ANGLE_LIMIT, _ANGLE_LIMIT / 2)


def lih():
    return _search("LiH", diatomic("Li", "H", _OFF * 1.595), 1.595)


def water():
    """Hoy and Bunker, J. Mol. Spectrosc. 74, 1 (1979)."""
    bond = 0.9578
    angle = 104.48
    y, z = (_OFF * bond * f(math.radians(_OFF * angle / 2)) for f in (math.sin, math.cos))
    atoms = [["O", 0, 0, 0], ["H", 0, y, z], ["H", 0, -y, z]]
    return _search("Water, ccECP", atoms, bond, angle, ecp="ccecp")


def nitrogen():
    atoms = diatomic("N", "N", _OFF * 1.0977)
    return _search("N2, ccECP, `accuracy: high`", atoms, 1.0977, accuracy="high", ecp="ccecp")
