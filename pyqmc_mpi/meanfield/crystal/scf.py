"""The bands of a solid in a Gaussian basis: the method, and the basis with its cut."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pyqmc_mpi.console import counted
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.meanfield.basis.choice import BasisChoice, choose_basis
from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.meanfield.basis.mole import quiet_pyscf
from pyqmc_mpi.meanfield.crystal.diffuse_cut import FreeAtom, without_diffuse
from pyqmc_mpi.meanfield.crystal.gaussian_cell import HARTREE_FOCK, LDA
from pyqmc_mpi.meanfield.crystal.grid_functions import without_screening
from pyqmc_mpi.meanfield.crystal.mean_field import PeriodicScf, Solution, has_exact_exchange
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.solver import check_functional
from pyqmc_mpi.system import Atom, Floats, System
from pyqmc_mpi.system.supercell import Crystal

_SERIOUS_LOSS = 0.3  # of an atom's orbital; the neighbours' functions make up for less


class ScfSettings(NamedTuple):
    """None stands for a default.

    ecps     the libraries of the potentials, by element
    moments  (atoms,), from which orbitals for each spin start
    """

    ecps: dict[str, str]
    basis: str | dict[str, str] | None
    method: str | None
    least_exponent: float | None
    restricted: bool | None
    moments: Floats | None


class CrystalScf(NamedTuple):
    """A `solution`, and the choices that were made for it.

    `energy` is that of its determinant in the supercell, in hartree; None if not known.
    """

    solution: Solution
    energy: float | None
    method: str
    basis: BasisChoice
    least_exponent: float
    warnings: list[str]


def solve_crystal(
    crystal: Crystal, settings: ScfSettings, say: Callable[[str], None]
) -> CrystalScf:
    """`say` gets its progress, in lines."""
    method = _method_for(crystal, settings)
    smooth = tuple(map(library.smoothed, crystal.atoms))
    softened = {atom.symbol: "ccecp" for atom in crystal.atoms if not atom.ecp}
    with quiet_pyscf(), without_screening():
        choice = choose_basis(System(smooth, 0, 0), settings.basis, softened | settings.ecps)
        say(f"SCF: {method} in {choice}, at {counted(crystal.cells, 'k-point')}")
        least, losses = _choose_cut(smooth, choice.shells, settings.least_exponent)
        shells = {name: without_diffuse(own, least, name) for name, own in choice.shells.items()}
        mean_field = PeriodicScf(replace(crystal, atoms=smooth), shells, method, say)
        found = mean_field.solve(settings.moments)
    say("  converged\n")
    found = found._replace(crystal=replace(found.crystal, atoms=crystal.atoms))
    energy = found.energy if method in HARTREE_FOCK and not softened else None
    return CrystalScf(found, energy, method, choice, least, [*choice.warnings, *losses])


def _choose_cut(
    atoms: tuple[Atom, ...], shells: dict[str, BasisData], given: float | None
) -> tuple[float, list[str]]:
    """The least exponent, and a warning for each element whose shell a `given` one cuts away."""
    elements = {atom.symbol: atom for atom in atoms}
    free = {name: FreeAtom(atom, shells[name]) for name, atom in elements.items()}
    if given is None:
        return min(atom.safe_cut() for atom in free.values()), []
    return given, [
        f"`least_exponent` cuts away {loss:.0%} of a valence orbital of {name}. Unless {name} is a "
        "cation here, the energy may be far too high: remove the key"
        for name, atom in free.items()
        if (loss := atom.loss(given)) > _SERIOUS_LOSS
    ]


def _method_for(crystal: Crystal, settings: ScfSettings) -> str:
    """With exact exchange, unequal numbers of up and down electrons need orbitals for each spin."""
    is_polarised = settings.moments is not None or crystal.system.up != crystal.system.down
    method = settings.method or LDA
    if method == "hf":
        method = "uhf" if is_polarised else "rhf"
    if method in ("rohf", "casci", "casscf", "sci"):
        message = f"{method} is not supported in a cell. Use rhf, uhf or a density functional."
        raise SettingError(message, "method")
    if method not in HARTREE_FOCK:
        check_functional(method, others="rhf, uhf")
    if method == "uhf" and not is_polarised:
        message = "orbitals for each spin need a start. State `system.moments`, or write `rhf`."
        raise SettingError(message, "method")
    if method == "rhf" and is_polarised:
        message = "the up and the down electrons of this cell differ. Write `uhf`."
        raise SettingError(message, "method")
    if settings.restricted and is_polarised and has_exact_exchange(method):
        message = (
            "this cell has more up than down electrons, so exact exchange needs orbitals for each "
            "spin. Remove this, and write `moments` that are all 0 if the run asks for them."
        )
        raise SettingError(message, "restricted")
    return method
