"""The statistical checks, each with the fingerprints that it depends on.

Whatever else page.md names is a benchmark. A check needs nothing from outside the repository, and
all of them together take about an hour on two cores.
"""

from validation import store
from validation.fingerprints import record


def _of(function, *probes):
    """Whatever samples a function also depends on its values, and on the error analysis."""
    return {f"{function}.{probe}" for probe in ("values", *probes)} | {"statistics.error_bars"}


_SLATER_VMC = _of("slater", "vmc")
_SLATER_DMC = _of("slater", "dmc")
_ALL_ELECTRON = _of("all_electron", "start", "optimize", "dmc")
_ECP = _of("ecp", "start", "optimize", "dmc")
_EXPANSION = _of("expansion", "start", "optimize", "dmc") | {"scf.states"}
_BARE_FORCES = _of("bare_ecp", "start", "vmc", "forces")
_TARGET = {"job.target_error"}
_NO_STAGES = _TARGET | {"defaults.stages"}
_EXCITATION = _of("upper_root", "start", "optimize", "dmc") | _NO_STAGES | {"job.excitation"}

CHECKS = {
    "automatic.light_systems": _ALL_ELECTRON | _NO_STAGES,
    "automatic.main_group": _ECP | _NO_STAGES | {"ecp.noise", "bare_ecp.dmc"},
    "automatic.titanium": _ECP | _NO_STAGES | {"ecp.noise", "bare_ecp.dmc", "scf.states"},
    "calibration.vmc": _SLATER_VMC,
    "calibration.dmc": _SLATER_DMC,
    "calibration.extrapolation": _SLATER_DMC | _TARGET,
    "calibration.target_error": _SLATER_DMC | _TARGET,
    "calibration.automatic": _ALL_ELECTRON | _NO_STAGES,
    "dmc.exact_systems": _ALL_ELECTRON | _TARGET,
    "dmc.lih": _ALL_ELECTRON | _TARGET,
    "dmc.triplet_oxygen": _ALL_ELECTRON,
    "dmc.tight_core": _SLATER_DMC | {"defaults.stages"},
    "dmc.li2": _SLATER_DMC | _TARGET,
    "dmc.branching": _of("slater", "dmc", "dmc_variants") | _TARGET,
    "dmc.growth": _SLATER_DMC,
    "dmc.control_bias": _SLATER_DMC | _TARGET | {"bare.dmc"},
    "dmc.separation": _SLATER_DMC | _TARGET,
    "dmc.pure": _of("slater", "dmc", "observables"),
    "ecp.bare_atoms": _of("bare_ecp", "start", "vmc") | {"scf.states"},
    "ecp.nonlocal_part": _of("bare_ecp", "vmc"),
    "ecp.lih": _ECP | _EXPANSION | _NO_STAGES | {"ecp.noise"},
    "ecp.separation": _ECP | _TARGET,
    "excited.helium": _EXCITATION,
    "excited.hydrogen": _EXCITATION,
    "excited.beryllium": _EXCITATION,
    "excited.bare_transitions": _of("expansion", "start") | {"bare.vmc", "job.excitation"},
    "forces.bare_determinants": _BARE_FORCES | _of("bare", "start", "vmc", "forces") | _TARGET,
    "forces.error_bars": _BARE_FORCES,
    "geometries.lih": _ALL_ELECTRON | _NO_STAGES | {"all_electron.forces", "job.geometry"},
    "optimisation.helium": _ALL_ELECTRON | _NO_STAGES,
    "optimisation.beryllium": _ALL_ELECTRON | _NO_STAGES,
    "optimisation.beryllium_cas": _EXPANSION | _NO_STAGES,
    "optimisation.neon": _ALL_ELECTRON | _NO_STAGES,
    "optimisation.c2": _ALL_ELECTRON | _NO_STAGES | {"expansion.optimize"},
    "periodic.gas_14": _of("gas", "start", "optimize", "dmc") | _NO_STAGES,
    "periodic.bare_diamond": _of("twisted_solid", "start", "dmc") | _TARGET,
    "periodic.hydrogen": _of("protons", "start", "optimize", "dmc") | _TARGET,
    "small_gap.na2": _of("bare_ecp", "start", "dmc"),
    "solids.simple_scf": {"scf.plane_waves"},
    "solids.sodium": _of("twisted_solid", "dmc") | _TARGET | {"scf.plane_waves"},
    "splines.diamond": _of("spheres", "start", "dmc"),
    "states.atoms": {"scf.states"},
    "stretched.h2": _ALL_ELECTRON | {"stretched.vmc"},
    "stretched.lih": _ALL_ELECTRON | {"stretched.vmc"},
    "stretched.unattended_h2": _ALL_ELECTRON | _NO_STAGES | {"stretched.vmc"},
    "vmc.bare_molecules": _of("bare", "start", "vmc"),
    "vmc.li2": _SLATER_VMC | _TARGET,
}


def digests(name):
    """Of the accepted fingerprints that a result depends on. A benchmark has none."""
    return {one: record.digest(one) for one in sorted(CHECKS.get(name, ()))}


def is_stale(name, result):
    return name in CHECKS and (result is None or result.fingerprints != digests(name))


def due():
    """The checks that are stale or have failed, the longest first, with their stored seconds."""
    results = {name: store.load(name) for name in CHECKS}
    seconds = {
        name: result.seconds if result else 0
        for name, result in results.items()
        if is_stale(name, result) or result.failed
    }
    return dict(sorted(seconds.items(), key=lambda item: -item[1]))
