"""Energy differences from one line, with ccECP, against the best values known."""

import tempfile
from functools import partial

import pyqmc_mpi
from pyqmc_mpi.statistics import Estimate
from support.launch import ROOT
from validation.rows import CannotRunError, Row, near, shown, within

_GEOMETRIES = ROOT.parent / "shared" / "data" / "geometries"
KCAL_PER_HARTREE = 627.5095
_EV = 27.21139
_ATOMIZATION_ERROR = 0.5  # kcal/mol
_LARGEST_DEVIATION = 2.5


def geometry_file(name):
    if not (_GEOMETRIES / name).exists():
        raise CannotRunError("it needs the files in ../shared/data/geometries")
    return str(_GEOMETRIES / name)


def _difference(geometry, compute, error, unit, spin=0, **keys):
    """In a `unit` per hartree, as is its target `error`."""
    system = {"xyz": geometry_file(geometry), "ecp": "ccecp", "spin": spin}
    data = {"system": system, "compute": compute, "target_error": error / unit, "seed": 1, **keys}
    with tempfile.TemporaryDirectory() as folder:
        difference = pyqmc_mpi.run(data, folder)["difference"]
    return {key: unit * value for key, value in difference.items()}


def _atomization(name, spin, expected):
    geometry = f"w4_11/{name.lower()}.xyz"
    found = _difference(
        geometry, "atomization", _ATOMIZATION_ERROR, KCAL_PER_HARTREE, spin, accuracy="high"
    )
    check = f"{name}, atomisation with `accuracy: high`, kcal/mol"
    yield within(check, found, expected, _LARGEST_DEVIATION, _ATOMIZATION_ERROR)


# W4-11: Karton, Daon and Martin, Chem. Phys. Lett. 510, 165 (2011).
h2o = partial(_atomization, "H2O", 0, 232.974)
hf = partial(_atomization, "HF", 0, 141.640)
oh = partial(_atomization, "OH", 1, 107.208)
ch4 = partial(_atomization, "CH4", 0, 420.420)
c2 = partial(_atomization, "C2", 0, 147.023)
cn = partial(_atomization, "CN", 1, 181.350)
n2 = partial(_atomization, "N2", 0, 228.485)
co = partial(_atomization, "CO", 0, 259.727)
o2 = partial(_atomization, "O2", 2, 120.824)
f2 = partial(_atomization, "F2", 0, 39.042)


def _with_less(high, how="one determinant", **keys):
    name, spin, expected = high.args
    geometry = f"w4_11/{name.lower()}.xyz"
    found = _difference(geometry, "atomization", _ATOMIZATION_ERROR, KCAL_PER_HARTREE, spin, **keys)
    holds = found["value"] <= expected + _LARGEST_DEVIATION and found["error"] <= _ATOMIZATION_ERROR
    check = f"{name}, atomisation with {how}, kcal/mol"
    yield Row(check, f"{expected:g} or less", shown(found), holds)


h2o_standard = partial(_with_less, h2o)
oh_standard = partial(_with_less, oh)
n2_standard = partial(_with_less, n2)
c2_standard = partial(_with_less, c2)
o2_standard = partial(_with_less, o2)
_COARSE = {"accuracy": "high", "wavefunction": {"orbitals": {"threshold": 4e-3}}}
o2_coarse = partial(_with_less, o2, "`threshold: 4e-3`", **_COARSE)


def water_ion():
    found = _difference("quest/water.xyz", "ionization", 0.025, _EV)
    yield within("Water, ionisation, eV", found, 12.77, 0.08, 0.025)


def water_dimer():
    found = _difference("s66/01_water_water.xyz", "interaction", 0.3, KCAL_PER_HARTREE)
    yield near("Water dimer, interaction, kcal/mol", found, Estimate(-5.06, 0.03), 0.3)
