"""Rules that tie several keys together."""

from collections.abc import Iterator

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.text import UNDECODED
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.implied import may_have_csfs
from pyqmc_mpi.input.location import ECP_KEY, ORBITALS_KEY, Key
from pyqmc_mpi.input.moments import check_moments
from pyqmc_mpi.input.schema import (
    CAS_METHODS,
    DmcStage,
    Input,
    JastrowTerms,
    OptimizeStage,
    SlaterOrbitals,
    Stage,
    SystemInput,
    VmcStage,
    WavefunctionInput,
)
from pyqmc_mpi.input.system_rules import rules_of
from pyqmc_mpi.input.unused import unused_keys


def check_rules(settings: Input) -> None:
    """Raise for the first rule that resolved settings break."""
    system = settings.system
    if (settings.start_from or settings.wavefunction.file) and system and not system.has_one_twist:
        raise InputError("a stored wave function has one twist. Remove this.", ("system", "twists"))
    rules_of(system).check_input(settings)
    _check_unused(settings)
    _check_wavefunction(settings.wavefunction)
    if system and system.atoms:
        _check_atoms(settings, system)
    for check in kind_of(settings).checks:
        check(settings)
    for key, stage in settings.keyed_stages:
        _check_stage(settings, stage, key)


def _check_unused(settings: Input) -> None:
    for section, key, names, when in unused_keys(settings):
        for name in names:
            if name in section.model_fields_set:
                message = f"this key has no effect {when}. Remove it, or change that."
                raise InputError(message, (*key, name))


def input_warnings(settings: Input) -> Iterator[InputError]:
    """Most are for values that have no effect but are allowed, as in a template for many runs."""
    if UNDECODED in settings.title:
        yield InputError("some of its letters are lost. Save the file as UTF-8.", ("title",))
    system = settings.system
    wanted = settings.observables
    if system and system.atoms:
        present = {atom.symbol for atom in system.atoms}
        basis = settings.wavefunction.orbitals.basis
        for key, table in ((ECP_KEY, system.ecp), ((*ORBITALS_KEY, "basis"), basis)):
            for symbol in sorted(table.keys() - present) if isinstance(table, dict) else ():
                yield InputError(f"has no effect, as no atom is {symbol}.", (*key, symbol))
    no_dmc = settings.stages and not any(isinstance(s, DmcStage) for s in settings.stages)
    if wanted and no_dmc and wanted.forward_time:
        yield InputError("has no effect without a `dmc` stage.", ("observables", "forward_time"))


def _check_atoms(settings: Input, system: SystemInput) -> None:
    check_moments(settings, system)
    # Unless it is given, the charge is that of the file.
    if not settings.has_stored_orbitals or system.stated_charge is not None:
        rules_of(system).check_electrons(settings, system)
    if slater := settings.wavefunction.orbitals.slater:
        _check_slater(slater, len(system.atoms or ()))


def _check_wavefunction(wavefunction: WavefunctionInput) -> None:
    if wavefunction.jastrow == JastrowTerms():
        message = "no term is named. Name one, or write `jastrow: none`."
        raise InputError(message, ("wavefunction", "jastrow"))
    orbitals = wavefunction.orbitals
    if orbitals.method in CAS_METHODS and orbitals.active_space is None:
        message = f"{orbitals.method} needs `active_space: {{electrons: N, orbitals: M}}`."
        raise InputError(message, (*ORBITALS_KEY, "method"))


def _check_slater(slater: SlaterOrbitals, atoms: int) -> None:
    key = (*ORBITALS_KEY, "slater")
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


def _check_stage(settings: Input, stage: Stage, key: Key) -> None:
    match stage:
        case VmcStage(moves="all_electrons") | DmcStage(moves="all_electrons") if (
            settings.wants_forces
        ):
            raise InputError("forces need one-electron moves. Remove this.", (*key, "moves"))
        case VmcStage(proposal="spherical", moves="all_electrons"):
            fix = "Use `drift` or `cube` with `all_electrons`."
            raise InputError(f"`spherical` moves one electron at a time. {fix}", (*key, "proposal"))
        case DmcStage(walkers=list(), timestep=list()):
            message = "a stage extrapolates in `timestep` or in `walkers`, not both. Keep one list."
            raise InputError(message, (*key, "walkers"))
        case OptimizeStage() if not (settings.start_from or settings.wavefunction.file):
            _check_parameters(stage, settings.wavefunction, key)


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
