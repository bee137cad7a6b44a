"""What other orbitals and other Jastrow factors do to a DMC energy, and to the cost of its error.

The sweeps for a given error go as E_VMC - E_DMC, so the cost goes as that times a sweep's time.
"""

from benchmarks.common import heading, row
from pyqmc_mpi.statistics import Estimate
from support.cases import WATER, diatomic, difference, molecule, run

_TERMS = "electron_electron electron_nucleus electron_electron_nucleus factorized_three_body"
_LDA = {"method": "lda,pz"}
_SYSTEMS = {
    "Water": {"atoms": WATER},
    "N2": {"atoms": diatomic("N", "N", 2.074)},
    "F-": {"atoms": "F", "charge": -1},
}
_CHANGES = {
    "Water": {
        "LDA orbitals": {"orbitals": _LDA},
        "Quadruple zeta": {"orbitals": "ccecp-cc-pvqz"},
        "No three-body term": {"jastrow": "two_body"},
        "Both three-body terms": {"jastrow": {name: {} for name in _TERMS.split()}},
    },
    "N2": {"LDA orbitals": {"orbitals": _LDA}},
    "F-": {"LDA orbitals": {"orbitals": _LDA}},
}
_STAGES = (
    {"optimize": {"samples": 100_000}},
    {"vmc": {"walkers": 512, "steps": 5000}},
    {"dmc": {"walkers": 512, "timestep": 0.04, "steps": 14_000}},
)


def _measured(keys):
    """The energies of VMC and DMC, the variance, and the microseconds of a DMC sweep."""
    _, vmc, dmc = run(molecule(**keys, ecp="ccecp"), *_STAGES)["stages"]
    sweep = 1e6 * dmc["core_seconds"] / dmc["walker_sweeps"]
    return vmc["energy"], dmc["energy"], vmc["variance"]["value"], sweep


def levers(options):
    heading("System", "Trial function", "VMC", "Variance", "DMC", "Microseconds", "Relative cost")
    for system, keys in _SYSTEMS.items():
        costs = []
        for name, change in ({"Default": {}} | _CHANGES[system]).items():
            vmc, dmc, variance, sweep = _measured(keys | change)
            costs.append(sweep * difference(vmc, dmc)["value"])
            relative = costs[-1] / costs[0]
            row(system, name, Estimate(**vmc), variance, Estimate(**dmc), sweep, relative)
