"""What a cell does not support, and what only a cell has."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import (
    Input,
    JastrowTerms,
    ObservablesInput,
    OptimizeStage,
    OrbitalsInput,
    SystemInput,
)
from pyqmc_mpi.input.unused import keyed_stages
from pyqmc_mpi.system import System

_ORBITALS = ("wavefunction", "orbitals")
_JASTROW = ("wavefunction", "jastrow")
_CELL_OBSERVABLES = ("structure_factor", "pair_correlation")
_CELL_ORBITAL_KEYS = ("least_exponent", "restricted", "spline_spacing")
_THREE_BODY = ("electron_electron_nucleus", "factorized_three_body")


def check_in_cell(settings: Input, is_gas: bool) -> None:
    """Refuse by name what is not supported."""
    system = settings.system or SystemInput()
    orbitals = settings.wavefunction.orbitals
    is_cut = orbitals.threshold != OrbitalsInput().threshold
    asked: dict[Key, object] = {
        ("compute",): not kind_of(settings).is_for_cells and f"`compute: {settings.compute}`",
        ("accuracy",): settings.accuracy == "high" and "`accuracy: high`",
        ("system", "charge"): system.charge and "a net charge",
        ("system", "spin"): system.spin and not is_gas and "a spin-polarised solid",
        ("system",): system.names_a_state and "a named state",
        (*_ORBITALS, "restricted"): orbitals.restricted is False and "a magnetic state",
        (*_ORBITALS, "threshold"): is_cut and "`threshold`",
    }
    for name in ("slater", "cartesian", "diffuse", "density_fitting", "occupations"):
        asked[*_ORBITALS, name] = getattr(orbitals, name) and f"`{name}`"
    for name, value in settings.observables or ():
        if name not in (*_CELL_OBSERVABLES, "forward_time"):
            asked["observables", name] = value and f"`{name}`"
    for name in (*_THREE_BODY, *["electron_nucleus"] * is_gas):
        asked[*_JASTROW, name] = getattr(settings.wavefunction.jastrow, name, None) and "this term"
    for key, stage in keyed_stages(settings):
        if isinstance(stage, OptimizeStage) and set(stage.parameters) != {"jastrow"}:
            asked[*key, "parameters"] = "optimising more than the Jastrow factor"
    for key, what in asked.items():
        if what:
            raise InputError(f"{what} is not supported in a cell. Remove it.", key)


def check_without_cell(settings: Input) -> None:
    jastrow = settings.wavefunction.jastrow
    given: dict[Key, object] = {
        (*_JASTROW, "long_range"): isinstance(jastrow, JastrowTerms) and jastrow.long_range
    }
    sections = [
        (("system",), settings.system, ("supercell", "twists")),
        (_ORBITALS, settings.wavefunction.orbitals, _CELL_ORBITAL_KEYS),
        (("observables",), settings.observables, _CELL_OBSERVABLES),
    ]
    for place, section, names in sections:
        given |= {(*place, name): getattr(section, name, None) for name in names}
    for key, value in given.items():
        if value:
            raise InputError("only a cell has this. Remove it, or give a `lattice`.", key)


def observables_in_cell(settings: Input) -> ObservablesInput | None:
    if settings.observables is None and settings.stages is None:
        return ObservablesInput(structure_factor=True, forward_time=0.0)
    return settings.observables


def check_for_system(settings: Input, system: System) -> None:
    """A file shows only now whether it holds one."""
    if system.boundary.is_periodic:
        check_in_cell(settings, system.is_gas)
    else:
        check_without_cell(settings)
