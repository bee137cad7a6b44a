"""The input of a stored run or job, read with the defaults that it began with."""

from typing import Any

from pyqmc_mpi.input.implied import with_orbital_keys
from pyqmc_mpi.input.schema import Input, SystemInput
from pyqmc_mpi.input.schema.system import is_all_electron


def as_begun(settings: Input, given: dict[str, Any], spin: int | None = None) -> Input:
    """`given` holds the stored keys, and `spin` is the stored one if that is known.

    A key that was left out may now state what the run has had all along.
    """
    orbitals = settings.wavefunction.orbitals
    is_asked_for = orbitals.diffuse and "diffuse" in orbitals.model_fields_set
    had_none = given["wavefunction"].get("orbitals", {}).get("diffuse") is None
    if had_none and orbitals.diffuse is not None and not is_asked_for:
        settings = with_orbital_keys(settings, diffuse=None)
    if settings.system is None or not given.get("system"):
        return settings
    system = _system_as_begun(settings.system, given["system"], spin)
    return settings.model_copy(update={"system": system})


def _system_as_begun(system: SystemInput, given: dict[str, Any], spin: int | None) -> SystemInput:
    if given.get("spin") is None and spin is not None and system.spin == spin:
        system = system.model_copy(update={"spin": None})
    if isinstance(system.ecp, dict):
        stored = given.get("ecp") or {}
        kept = {k: v for k, v in system.ecp.items() if not is_all_electron(v) or k in stored}
        system = system.model_copy(update={"ecp": kept or None})
    return system
