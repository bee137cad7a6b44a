"""Energy differences from one line, with ccECP, against the best values known."""

import tempfile
from functools import partial

import pyqmc_mpi
from pyqmc_mpi.statistics import Estimate
from support.launch import ROOT
from validation.rows import CannotRunError, measured, near, within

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


# The spin, and the atomisation energy of W4-11: Karton, Daon and Martin, Chem. Phys. Lett. 510,
# 165 (2011).
_W4_11 = {
    "H2O": (0, 232.974),
    "HF": (0, 141.640),
    "OH": (1, 107.208),
    "CH4": (0, 420.420),
    "C2": (0, 147.023),
    "CN": (1, 181.350),
    "N2": (0, 228.485),
    "CO": (0, 259.727),
    "O2": (2, 120.824),
    "F2": (0, 39.042),
}
_HIGH = "`accuracy: high`"


def _atomization(name, how, **keys):
    """The title of its row, the measured energy and the expected one."""
    spin, expected = _W4_11[name]
    geometry = f"w4_11/{name.lower()}.xyz"
    found = _difference(geometry, "atomization", _ATOMIZATION_ERROR, KCAL_PER_HARTREE, spin, **keys)
    return f"{name}, atomisation with {how}, kcal/mol", found, expected


def _accurate(name):
    yield within(
        *_atomization(name, _HIGH, accuracy="high"), _LARGEST_DEVIATION, _ATOMIZATION_ERROR
    )


def _limited(name, how="one determinant", **keys):
    """Where the nodes of the molecule are worse than its atoms', it need only not overbind."""
    check, found, expected = _atomization(name, how, **keys)
    most = expected + _LARGEST_DEVIATION
    holds = found["value"] <= most and found["error"] <= _ATOMIZATION_ERROR
    yield measured(check, found, holds, expected=expected, at_most=most, limit="fixed nodes")


h2o = partial(_accurate, "H2O")
hf = partial(_accurate, "HF")
oh = partial(_accurate, "OH")
ch4 = partial(_accurate, "CH4")
c2 = partial(_accurate, "C2")
cn = partial(_accurate, "CN")
n2 = partial(_accurate, "N2")
co = partial(_accurate, "CO")
f2 = partial(_accurate, "F2")
o2 = partial(_limited, "O2", _HIGH, accuracy="high")

h2o_standard = partial(_limited, "H2O")
oh_standard = partial(_limited, "OH")
n2_standard = partial(_limited, "N2")
c2_standard = partial(_limited, "C2")
o2_standard = partial(_limited, "O2")
_COARSE = {"accuracy": "high", "wavefunction": {"orbitals": {"threshold": 4e-3}}}
o2_coarse = partial(_limited, "O2", "`threshold: 4e-3`", **_COARSE)


def water_ion():
    found = _difference("quest/water.xyz", "ionization", 0.025, _EV)
    yield within("Water, ionisation, eV", found, 12.77, 0.08, 0.025)


def water_dimer():
    found = _difference("s66/01_water_water.xyz", "interaction", 0.3, KCAL_PER_HARTREE)
    yield near("Water dimer, interaction, kcal/mol", found, Estimate(-5.06, 0.03), 0.3)
