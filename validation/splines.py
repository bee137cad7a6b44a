"""Tables in single precision and with spheres, against others of the same bands and walkers."""

from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.input import read_input
from pyqmc_mpi.runs.launch import Task
from pyqmc_mpi.runs.plane_waves import plane_wave_determinants
from pyqmc_mpi.runs.starting_function import starting_function
from support.cases import quiet_launch
from support.crystals import CRYSTALS
from support.periodic import DIAMOND, solid
from support.plane_waves import energy_shift, in_double_precision
from validation.rows import bounded, near, within
from validation.store import runs_folder

_CCECP_DIAMOND = solid(DIAMOND, ecp="ccecp")
_SPLINE_ENERGY = 1e-5  # hartree for each electron, which either form may add


def _precisions_agree(name, trial):
    shift = energy_shift(in_double_precision(trial), trial, 16384)
    each = {key: 1e6 * value / trial.system.electrons for key, value in shift.items()}
    check = f"{name}: single less double precision, in microhartree for each electron"
    notes = {"bound": 1e6 * trial.expansion.bloch.rounding_bias}
    return within(check, each, 0.0, 1.0, 0.3, notes=notes)


def _in_both_forms(setup, folder):
    """The hybrid and the plain function of one SCF, which `folder` may have stored."""
    launch = quiet_launch()
    built = []
    for form in ("hybrid", "plain"):
        wavefunction = setup["wavefunction"]
        orbitals = wavefunction["orbitals"] | {"spline_form": form}
        source = read_input(setup | {"wavefunction": wavefunction | {"orbitals": orbitals}})
        built.append(plane_wave_determinants(launch, Task(source, folder)))
    hybrid = starting_function(built[0], source.settings.wavefunction)[0]
    return hybrid, replace(hybrid, expansion=built[1].expansion)


def _forms_agree(name, hybrid, plain, largest_share, largest_error):
    shift = energy_shift(hybrid, plain, 65536)
    allowance = _SPLINE_ENERGY * hybrid.system.electrons
    yield near(f"{name}: VMC, plain less hybrid splines", shift, 0.0, largest_error, allowance)
    sizes = [one.expansion.bloch.table_bytes / 1e6 for one in (hybrid, plain)]
    check = f"{name}: the memory of hybrid over that of plain splines"
    yield bounded(check, sizes[0] / sizes[1], at_most=largest_share, notes={"MB": sizes})
    yield _precisions_agree(f"{name}, hybrid", hybrid)


def diamond():
    hybrid, plain = _in_both_forms(_CCECP_DIAMOND, Path())
    yield from _forms_agree("Diamond", hybrid, plain, 0.5, 1.5e-3)
    yield _precisions_agree("Diamond, plain", plain)


def nickel_oxide():
    """It takes the SCF of `solids.nickel_oxide`, if that has run."""
    setup = solid(CRYSTALS["NiO"], orbitals={"hubbard_u": {"Ni": 6.5}})
    hybrid, plain = _in_both_forms(setup, runs_folder() / "nickel_oxide")
    yield from _forms_agree("NiO", hybrid, plain, 0.25, 0.015)
