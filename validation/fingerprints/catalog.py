"""Every fingerprint, named by its trial function and by what is done with that."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from support.cases import diatomic, molecule, one_slater_function, pade
from support.crystals import CRYSTALS
from support.periodic import solid
from validation.fingerprints import probes
from validation.fingerprints.functions import INPUTS

# Tolerances are relative, or absolute for a number below 1.
_ROUNDING = 1e-7
_SOLVER = 1e-5  # after an eigenproblem, or an SCF's energy
_COARSE = 1e-3  # of single precision, or of a local energy after an SCF


class Fingerprint(NamedTuple):
    take: Callable[[], dict[str, list[float]]]
    tolerance: float


def _of(probe, *arguments, tolerance=_ROUNDING, **keys):
    return Fingerprint(partial(probe, *arguments, **keys), tolerance)


def _vmc(**keys):
    return {"vmc": {"walkers": 16, "warmup": 4, "steps": 16} | keys}


def _dmc(**keys):
    """With a time step so long that walkers branch."""
    return {"dmc": {"walkers": 16, "timestep": 0.1, "warmup": 8, "steps": 32} | keys}


def _optimize(*parameters, **keys):
    """With many walkers and so few sweeps, since a long walk amplifies rounding."""
    usual = {"walkers": 512, "samples": 2048, "iterations": 1}
    return {"optimize": usual | {"parameters": ["jastrow", *parameters]} | keys}


def _steps(name, *stages, **keys):
    tolerance = _SOLVER if any("optimize" in stage for stage in stages) else _ROUNDING
    return _of(probes.steps, name, *stages, tolerance=tolerance, **keys)


def _gains(name, stage):
    return _of(probes.gains, name, stage, tolerance=_SOLVER)


def _job(setup, *stages, **keys):
    return _of(probes.job, setup, *stages, tolerance=_SOLVER, **keys)


_PROPOSALS = [
    _vmc(proposal=proposal, moves=moves)
    for proposal in ("drift", "cube")
    for moves in ("one_electron", "all_electrons")
]
_DMC_VARIANTS = [
    _dmc(branching="integer"),
    _dmc(branching="reconfiguration"),
    _dmc(branching="none", window=1.0),
    _dmc(weight_factor="unr", node_crossing="allow"),
    _dmc(green_function="plain", moves="all_electrons", timestep=0.01),
]
_LOCALIZATIONS = [
    _dmc(localization=scheme)
    for scheme in ("determinant_tmoves", "locality", "determinant_locality")
]
_FORCES = {"observables": {"forces": True}}
_OBSERVABLES = {"dipole": True, "moments": True, "radial_density": {"bins": 3}, "forward_time": 0.8}
_TO_A_TARGET = {"dmc": {"walkers": 8, "timestep": [0.2, 0.1], "target_error": 8e-3}}
_HELIUM = one_slater_function("He", 2.0, pade(0.15))
_ONE_ORBITAL = {"basis": "sto-3g", "diffuse": False}  # which symmetry fixes, whatever the SCF
_H2 = molecule(diatomic("H", "H", 1.5), _ONE_ORBITAL, "two_body")
_CAS = {"active_space": {"electrons": 2, "orbitals": 2}, "method": "casci"}
_H2_CAS = molecule(diatomic("H", "H", 1.5), _ONE_ORBITAL | _CAS, "two_body")
_BE_CAS = {"basis": "6-31g", "method": "casscf", "active_space": {"electrons": 2, "orbitals": 4}}
_STARTS = "bare bare_ecp all_electron ecp expansion upper_root gas protons twisted_solid".split()

FINGERPRINTS = {
    **{f"{name}.values": _of(probes.values, name) for name in INPUTS},
    "single_precision.values": _of(probes.values, "single_precision", tolerance=_COARSE),
    **{f"{name}.start": _of(probes.start, name, tolerance=_COARSE) for name in _STARTS},
    "slater.vmc": _steps("slater", _vmc(), *_PROPOSALS),
    "slater.dmc": _steps("slater", _dmc(timestep=[0.1, 0.05])),
    "slater.dmc_variants": _steps("slater", *_DMC_VARIANTS),
    "slater.observables": _steps("slater", _vmc(), _dmc(), observables=_OBSERVABLES),
    "bare.vmc": _steps("bare", _vmc()),
    "bare.dmc": _steps("bare", _dmc(timestep=0.02)),
    "bare.forces": _steps("bare", _vmc(), **_FORCES),
    "bare_ecp.vmc": _steps("bare_ecp", _vmc()),
    "bare_ecp.dmc": _steps("bare_ecp", _dmc()),
    "bare_ecp.forces": _steps("bare_ecp", _vmc(), **_FORCES),
    "all_electron.dmc": _steps("all_electron", _vmc(), _dmc()),
    "all_electron.optimize": _steps("all_electron", _optimize(iterations=None)),
    "all_electron.reconfiguration": _gains("all_electron", _optimize(method="reconfiguration")),
    "all_electron.forces": _steps("all_electron", _vmc(), _dmc(), **_FORCES),
    "ecp.dmc": _steps("ecp", _vmc(), _dmc()),
    "ecp.localizations": _steps("ecp", *_LOCALIZATIONS),
    "ecp.optimize": _steps("ecp", _optimize(variance_share=0.02)),
    "ecp.subspace": _of(probes.in_a_subspace, "ecp", _optimize("orbitals"), tolerance=_COARSE),
    "ecp.noise": _steps("ecp", _optimize(), _dmc(walkers=8, timestep=0.02, steps=420)),
    "ecp.forces": _steps("ecp", _optimize("orbitals"), _vmc(), _dmc(), compute="forces"),
    "expansion.dmc": _steps("expansion", _vmc(), _dmc()),
    "expansion.optimize": _steps("expansion", _optimize("csf", "orbitals")),
    "expansion.forces": _steps("expansion", _vmc(), **_FORCES),
    "upper_root.optimize": _steps("upper_root", _optimize("csf", "orbitals")),
    "upper_root.dmc": _steps("upper_root", _dmc(steps=128)),
    "stretched.vmc": _steps("stretched", _vmc()),
    "large.dmc": _steps("large", _dmc(walkers=8, warmup=0, steps=4)),
    "gas.dmc": _steps("gas", _vmc(), _dmc(), observables={"structure_factor": True}),
    "gas.optimize": _gains("gas", _optimize()),
    "protons.dmc": _steps("protons", _vmc(), _dmc()),
    "protons.optimize": _gains("protons", _optimize()),
    "twisted_solid.dmc": _steps("twisted_solid", _vmc(), _dmc()),
    "twisted_solid.images": _of(probes.with_wide_cores, "twisted_solid", _vmc(), _dmc()),
    "spheres.start": _of(probes.bare_start, "spheres", tolerance=_COARSE),
    "spheres.dmc": _steps("spheres", _vmc(), _dmc()),
    "twisted_solid.moments": _steps("twisted_solid", _vmc(), observables={"atomic_moments": True}),
    "job.target_error": _job(_HELIUM, _TO_A_TARGET),
    "job.atomization": _job(_H2, _dmc(timestep=[0.1, 0.05]), compute="atomization"),
    "job.excitation": _job(_H2_CAS, _vmc(steps=64), compute="excitation"),
    "job.geometry": _job(_H2, {"vmc": {"walkers": 32, "target_error": 0.1}}, compute="geometry"),
    "job.twists": _job(
        {"system": {"electron_gas": {"electrons": 2, "rs": 2}, "twists": {"grid": [2, 1, 1]}}},
        _vmc(),
    ),
    "defaults.stages": _of(
        probes.plans,
        all_electron=INPUTS["all_electron"] | {"target_error": 1e-4},
        ecp=molecule("C", ecp="ccecp"),
        gas=INPUTS["gas"],
    ),
    "scf.states": _of(
        probes.determinant_energies,
        tolerance=_SOLVER / 100,
        titanium=molecule("Ti", "ccecp-cc-pvdz", ecp="ccecp"),
        beryllium_cas=molecule("Be", _BE_CAS),
    ),
    "scf.plane_waves": _of(
        probes.mean_fields,
        tolerance=5 * _SOLVER,
        metal=solid(CRYSTALS["Na"], "none", twists=[0.1, 0.2, 0.3], moments=[0.5]),
        insulator=solid(CRYSTALS["Si"], "none", {"method": "pbe", "hubbard_u": {"Si": 2}}),
    ),
    "statistics.error_bars": _of(probes.error_bars),
}
