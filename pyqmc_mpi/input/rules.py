"""Rules that tie several keys together."""

from collections.abc import Iterator

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.text import UNDECODED
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.electrons import check_electrons
from pyqmc_mpi.input.implied import may_have_csfs
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import (
    DmcStage,
    Input,
    JastrowTerms,
    OptimizeStage,
    SlaterOrbitals,
    VmcStage,
    WavefunctionInput,
)
from pyqmc_mpi.input.system_rules import check_in_cell, check_without_cell
from pyqmc_mpi.input.unused import CAS_METHODS, keyed_stages, unused_keys

_ORBITALS = ("wavefunction", "orbitals")


def check_rules(settings: Input) -> None:
    """Raise for the first rule that resolved settings break."""
    _check_cell(settings)
    for section, key, names, when in unused_keys(settings):
        for name in names:
            if name in section.model_fields_set:
                message = f"this key has no effect {when}. Remove it, or change that."
                raise InputError(message, (*key, name))
    _check_wavefunction(settings.wavefunction)
    _check_system(settings)
    for check in kind_of(settings).checks:
        check(settings)
    for key, stage in keyed_stages(settings):
        if settings.wants_forces and getattr(stage, "moves", None) == "all_electrons":
            raise InputError("forces need one-electron moves. Remove this.", (*key, "moves"))
        if isinstance(stage, VmcStage):
            _check_vmc(stage, key)
        elif isinstance(stage, DmcStage):
            _check_dmc(stage, key)
        elif not (settings.start_from or settings.wavefunction.file):
            _check_parameters(stage, settings.wavefunction, key)


def input_warnings(settings: Input) -> Iterator[InputError]:
    """Most are for values that have no effect but are allowed, as in a template for many runs."""
    if UNDECODED in settings.title:
        yield InputError("some of its letters are lost. Save the file as UTF-8.", ("title",))
    system = settings.system
    wanted = settings.observables
    if system and system.atoms:
        present = {atom.symbol for atom in system.atoms}
        basis = settings.wavefunction.orbitals.basis
        for key, table in ((("system", "ecp"), system.ecp), ((*_ORBITALS, "basis"), basis)):
            for symbol in sorted(table.keys() - present) if isinstance(table, dict) else ():
                yield InputError(f"has no effect, as no atom is {symbol}.", (*key, symbol))
    no_dmc = settings.stages and not any(isinstance(s, DmcStage) for s in settings.stages)
    if wanted and no_dmc and wanted.forward_time:
        yield InputError("has no effect without a `dmc` stage.", ("observables", "forward_time"))


def _check_cell(settings: Input) -> None:
    """Whether a file holds a cell shows only once it is read."""
    system = settings.system
    if settings.has_stored_orbitals and system and not system.has_one_twist:
        raise InputError("stored orbitals have one twist. Remove this.", ("system", "twists"))
    if system and system.kind != "molecule":
        check_in_cell(settings, is_gas=bool(system.electron_gas))
    elif not settings.has_stored_orbitals:
        check_without_cell(settings)


def _check_system(settings: Input) -> None:
    system = settings.system
    if system is None or system.atoms is None:
        if settings.has_stored_orbitals or (system and system.electron_gas):
            return
        raise InputError(
            "there is no molecule. Add `system: {xyz: FILE}`, or `atoms` and `units` under "
            "`system`, or an `electron_gas`, or take the orbitals from a file.",
            ("system",),
        )
    # Unless it is given, the charge is that of the file.
    if not settings.has_stored_orbitals or "charge" in system.model_fields_set:
        check_electrons(settings, system)
    if slater := settings.wavefunction.orbitals.slater:
        _check_slater(slater, len(system.atoms))


def _check_wavefunction(wavefunction: WavefunctionInput) -> None:
    if wavefunction.jastrow == JastrowTerms():
        message = "no term is named. Name one, or write `jastrow: none`."
        raise InputError(message, ("wavefunction", "jastrow"))
    orbitals = wavefunction.orbitals
    if orbitals.method in CAS_METHODS and orbitals.active_space is None:
        message = f"{orbitals.method} needs `active_space: {{electrons: N, orbitals: M}}`."
        raise InputError(message, (*_ORBITALS, "method"))


def _check_slater(slater: SlaterOrbitals, atoms: int) -> None:
    key = (*_ORBITALS, "slater")
    size = len(slater.functions)
    for index, function in enumerate(slater.functions):
        if function.atom > atoms:
            message = f"there is no atom {function.atom}. Count the atoms from 1 to {atoms}."
            raise InputError(message, (*key, "functions", index, "atom"))
    for name, rows in (("up", slater.up), ("down", slater.down or [])):
        for index, row in enumerate(rows):
            if len(row) != size:
                message = f"expected {size} coefficients, one for each function, found {len(row)}."
                raise InputError(message, (*key, name, index))


def _check_vmc(stage: VmcStage, key: Key) -> None:
    if stage.proposal == "spherical" and stage.moves == "all_electrons":
        raise InputError(
            "`spherical` moves one electron at a time. Use `drift` or `cube` with `all_electrons`.",
            (*key, "proposal"),
        )


def _check_dmc(stage: DmcStage, key: Key) -> None:
    if isinstance(stage.walkers, list) and isinstance(stage.timestep, list):
        raise InputError(
            "a stage extrapolates in `timestep` or in `walkers`, not both. Keep one list.",
            (*key, "walkers"),
        )


def _check_parameters(stage: OptimizeStage, wavefunction: WavefunctionInput, key: Key) -> None:
    orbitals = wavefunction.orbitals
    needs = {
        "jastrow": (wavefunction.jastrow != "none", "a Jastrow factor"),
        "csf": (may_have_csfs(wavefunction), "casci, casscf, sci or an orbital file"),
        "exponents": (orbitals.slater or orbitals.file, "Slater orbitals"),
    }
    for name, (available, what) in needs.items():
        if name in stage.parameters and not available:
            raise InputError(
                f"optimising `{name}` needs {what}. Change `parameters`, or the wave function.",
                (*key, "parameters"),
            )
