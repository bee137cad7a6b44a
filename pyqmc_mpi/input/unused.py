"""Keys that the rest of an input leaves without effect.

The reader refuses them and the writer leaves them out, from this one list, so what is written
can always be read.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pyqmc_mpi.input.compute import JOB_KINDS, kind_of
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import (
    CAS_METHODS,
    DmcStage,
    Input,
    OptimizeStage,
    OrbitalsInput,
    Section,
    Stage,
    VmcStage,
)
from pyqmc_mpi.input.system_rules import rules_of

_PYSCF_KEYS = (
    "basis",
    "method",
    "diffuse",
    "cutoff",
    "hubbard_u",
    "least_exponent",
    "restricted",
    "cartesian",
    "density_fitting",
    "active_space",
    "selection",
    "occupations",
)
_NO_ECP = "without `system.ecp`"


class Unused(NamedTuple):
    """`section`, found at `key`, has no use for `names` in the case that `when` describes."""

    section: Section
    key: Key
    names: tuple[str, ...]
    when: str


def unused_keys(settings: Input) -> Iterator[Unused]:
    system = settings.system
    all_electron = not settings.has_stored_orbitals and not (system and system.ecp)
    if settings.stages:
        yield Unused(settings, (), ("target_error",), "beside `stages`, which each take their own")
    if all_electron:
        yield Unused(settings, (), ("quadrature_points",), _NO_ECP)
    if system and not (system.atoms or system.xyz):
        yield Unused(system, ("system",), ("units", "moments"), "without `atoms` or `xyz`")
    rules = rules_of(system)
    for key, names in rules.unused:
        yield Unused(settings.value_at(key), key, names, f"for {rules.name}")
    yield from _for_other_jobs(settings)
    yield from _in_wavefunction(settings)
    yield from _in_observables(settings)
    for key, stage in settings.keyed_stages:
        yield from _in_stage(stage, key)
        if all_electron and isinstance(stage, DmcStage):
            yield Unused(stage, key, ("localization",), _NO_ECP)


def _for_other_jobs(settings: Input) -> Iterator[Unused]:
    for key in dict.fromkeys(key for kind in JOB_KINDS.values() for key in kind.keys):
        section = settings.value_at(key[:-1])
        if section and key not in kind_of(settings).keys:
            users = [f"`compute: {name}`" for name, kind in JOB_KINDS.items() if key in kind.keys]
            yield Unused(section, key[:-1], (str(key[-1]),), f"without {' or '.join(users)}")


def _in_wavefunction(settings: Input) -> Iterator[Unused]:
    section = settings.wavefunction
    key = ("wavefunction",)
    parts = ("orbitals", "cusp_correction", "jastrow")
    if settings.start_from:
        yield Unused(section, key, ("file", *parts), "beside `start_from`, which supplies it")
    elif section.file:
        yield Unused(section, key, parts, "beside `file`, which holds the whole wave function")
    else:
        yield from _in_orbitals(section.orbitals, (*key, "orbitals"))
        if section.orbitals.slater and section.cusp_correction:
            yield Unused(section, key, ("cusp_correction",), "on Slater orbitals")


def _in_orbitals(orbitals: OrbitalsInput, key: Key) -> Iterator[Unused]:
    one_source = "as the orbitals have one source"
    if orbitals.file:
        yield Unused(orbitals, key, (*_PYSCF_KEYS, "slater"), f"beside `file`, {one_source}")
    elif orbitals.slater:
        yield Unused(orbitals, key, (*_PYSCF_KEYS, "threshold"), f"beside `slater`, {one_source}")
    elif orbitals.method != "sci":
        yield Unused(orbitals, key, ("selection",), "without `method: sci`")
        if orbitals.method not in CAS_METHODS:
            when = "without `method: casci`, `method: casscf` or `method: sci`"
            yield Unused(orbitals, key, ("active_space", "threshold"), when)


def _in_observables(settings: Input) -> Iterator[Unused]:
    wanted = settings.observables
    key = ("observables",)
    if wanted is None:
        return
    if not (wanted.dipole or wanted.quadrupole or wanted.moments or wanted.radial_density):
        when = "without `dipole`, `quadrupole`, `moments` or `radial_density`"
        yield Unused(wanted, key, ("origin",), when)
    if settings.stages and not any(isinstance(stage, VmcStage) for stage in settings.stages):
        yield Unused(wanted, key, ("density_at",), "without a `vmc` stage")


def _in_stage(stage: Stage, key: Key) -> Iterator[Unused]:
    match stage:
        case OptimizeStage(method="reconfiguration"):
            yield Unused(stage, key, ("variance_share",), "without `method: linear`")
        case VmcStage(proposal="spherical"):
            when = "without `proposal: drift` or `proposal: cube`"
            yield Unused(stage, key, ("step_size",), when)
        case DmcStage(branching="none"):
            yield Unused(stage, key, ("branch_interval",), "with `branching: none`")
        case DmcStage():
            yield Unused(stage, key, ("window",), "without `branching: none`")
