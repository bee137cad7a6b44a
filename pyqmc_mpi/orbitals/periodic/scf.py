"""The orbitals of a solid, from its input: the method, and the basis with its cut."""

from dataclasses import replace

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.orbitals.basis_choice import choose_basis
from pyqmc_mpi.orbitals.built import ORBITALS_KEY, Built
from pyqmc_mpi.orbitals.ecp import EcpChoice, load_ecps
from pyqmc_mpi.orbitals.library import BasisData
from pyqmc_mpi.orbitals.mole import quiet_pyscf
from pyqmc_mpi.orbitals.periodic.bands import build_from_bands
from pyqmc_mpi.orbitals.periodic.diffuse_cut import FreeAtom, without_diffuse
from pyqmc_mpi.orbitals.periodic.grid_functions import without_screening
from pyqmc_mpi.orbitals.periodic.mean_field import LDA, MeanField, hartree_fock_energy
from pyqmc_mpi.orbitals.periodic.supercell import Crystal
from pyqmc_mpi.orbitals.scf.solver import check_functional
from pyqmc_mpi.system import Atom, System

_SERIOUS_LOSS = 0.3  # of an atom's orbital; the neighbours' functions make up for less


def build_crystal(crystal: Crystal, ecps: EcpChoice, settings: OrbitalsInput) -> Built:
    method = _method(settings)
    system = crystal.system
    smooth = tuple(map(_smooth, crystal.atoms))
    with quiet_pyscf(), without_screening():
        basis = choose_basis(System(smooth, 0, 0), settings.basis, _smooth_ecps(crystal, ecps))
        least, losses = _choose_cut(smooth, basis.shells, settings.least_exponent)
        shells = {name: without_diffuse(own, least, name) for name, own in basis.shells.items()}
        mean_field = MeanField(replace(crystal, atoms=smooth), shells, method)
        solver = mean_field.solve()
    is_exact = method == "rhf" and all(atom.ecp for atom in crystal.atoms)
    energy = hartree_fock_energy(solver, system) if is_exact else None
    choices = {"basis": basis.as_input, "method": method, "least_exponent": least}
    resolved = settings.model_copy(update=choices)
    built = build_from_bands(crystal, mean_field.bands(solver), energy, resolved)
    title = f"{method}/{', '.join(dict.fromkeys(basis.names.values()))} from PySCF"
    warnings = (*basis.warnings, *losses, *built.warnings)
    return replace(built, description=f"{title}, {built.description}", warnings=warnings)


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


def _method(settings: OrbitalsInput) -> str:
    method = {None: LDA, "hf": "rhf"}.get(settings.method, settings.method or "")
    if method in ("rohf", "uhf", "casci", "casscf", "sci"):
        message = f"{method} is not supported in a cell. Use rhf, or a density functional."
        raise InputError(message, (*ORBITALS_KEY, "method"))
    if method != "rhf":
        check_functional(method, others="rhf")
    return method


def _smooth(atom: Atom) -> Atom:
    """Splines cannot follow a cusp. So a proton is softened here, and J gives it its cusp."""
    return atom if atom.ecp else replace(atom, ecp=load_ecps("ccecp", [atom.symbol])[atom.symbol])


def _smooth_ecps(crystal: Crystal, ecps: EcpChoice) -> EcpChoice:
    """Those of the atoms that `_smooth` gives."""
    softened = {atom.symbol: "ccecp" for atom in crystal.atoms if not atom.ecp}
    return {**ecps, **softened} if isinstance(ecps, dict) else ecps or "ccecp"
