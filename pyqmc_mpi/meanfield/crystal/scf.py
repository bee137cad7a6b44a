"""The bands of a solid in a Gaussian basis: the method, and the basis with its cut."""

from dataclasses import replace
from typing import NamedTuple

from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.meanfield.basis.choice import BasisChoice, choose_basis
from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.meanfield.basis.mole import quiet_pyscf
from pyqmc_mpi.meanfield.crystal.bands import Bands
from pyqmc_mpi.meanfield.crystal.diffuse_cut import FreeAtom, without_diffuse
from pyqmc_mpi.meanfield.crystal.grid_functions import without_screening
from pyqmc_mpi.meanfield.crystal.mean_field import LDA, PeriodicScf, hartree_fock_energy
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.solver import check_functional
from pyqmc_mpi.system import Atom, System
from pyqmc_mpi.system.supercell import Crystal

_SERIOUS_LOSS = 0.3  # of an atom's orbital; the neighbours' functions make up for less


class CrystalScf(NamedTuple):
    """The occupied `bands`, and the choices that were made for them.

    `energy` is that of their determinant in the supercell, in hartree; None if not known.
    """

    bands: Bands
    energy: float | None
    method: str
    basis: BasisChoice
    least_exponent: float
    warnings: list[str]


def solve_crystal(
    crystal: Crystal,
    ecps: dict[str, str],
    basis: str | dict[str, str] | None,
    method: str | None,
    least_exponent: float | None,
) -> CrystalScf:
    """`ecps` names the libraries of the potentials, by element. None stands for a default."""
    method = _checked(method)
    smooth = tuple(map(library.smoothed, crystal.atoms))
    softened = {atom.symbol: "ccecp" for atom in crystal.atoms if not atom.ecp}
    with quiet_pyscf(), without_screening():
        choice = choose_basis(System(smooth, 0, 0), basis, softened | ecps)
        least, losses = _choose_cut(smooth, choice.shells, least_exponent)
        shells = {name: without_diffuse(own, least, name) for name, own in choice.shells.items()}
        mean_field = PeriodicScf(replace(crystal, atoms=smooth), shells, method)
        solver = mean_field.solve()
    is_exact = method == "rhf" and not softened
    energy = hartree_fock_energy(solver, crystal) if is_exact else None
    warnings = [*choice.warnings, *losses]
    return CrystalScf(mean_field.bands(solver), energy, method, choice, least, warnings)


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


def _checked(given: str | None) -> str:
    method = "rhf" if given == "hf" else given or LDA
    if method in ("rohf", "uhf", "casci", "casscf", "sci"):
        message = f"{method} is not supported in a cell. Use rhf, or a density functional."
        raise SettingError(message, "method")
    if method != "rhf":
        check_functional(method, others="rhf")
    return method
