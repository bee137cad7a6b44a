"""Rules for an input whose system is periodic."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, JastrowTerms, OptimizeStage
from pyqmc_mpi.input.unused import keyed_stages

_NEEDING_NUCLEI = ("electron_nucleus", "electron_electron_nucleus", "factorized_three_body")


def check_in_cell(settings: Input) -> None:
    """Refuse by name what a cell does not support."""
    unsupported = {
        ("compute",): settings.compute != "energy" and f"`compute: {settings.compute}`",
        ("accuracy",): settings.accuracy == "high" and "`accuracy: high`",
        ("observables",): settings.observables and "an observable besides the energy",
    }
    for key, stage in keyed_stages(settings):
        if isinstance(stage, OptimizeStage) and set(stage.parameters) != {"jastrow"}:
            message = "in a cell, only the Jastrow factor can be optimised."
            raise InputError(message, (*key, "parameters"))
    for key, name in unsupported.items():
        if name:
            raise InputError(f"{name} is not supported in a cell. Remove it.", key)


def check_jastrow_suits(settings: Input, is_gas: bool) -> None:
    terms = settings.wavefunction.jastrow
    if not isinstance(terms, JastrowTerms):
        return
    reason = "the electron gas has no nuclei" if is_gas else "only a cell has this term"
    for name in _NEEDING_NUCLEI if is_gas else ("long_range",):
        if getattr(terms, name):
            raise InputError(f"{reason}. Remove it.", ("wavefunction", "jastrow", name))
