"""An atom or a molecule, and the source of its orbitals."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.electrons import split_electrons
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.setup.determinants import Say, TrialDeterminants
from pyqmc_mpi.setup.ecp import atoms_of, check_cores_stated
from pyqmc_mpi.setup.moments import starting_moments
from pyqmc_mpi.system import Atom, System
from pyqmc_mpi.system.configuration import ground_spin


def make_system(given: SystemInput) -> System:
    atoms = atoms_of(given)
    starting_moments(given, atoms)  # which checks them
    electrons = sum(atom.charge for atom in atoms) - given.charge
    if electrons < 1:
        raise InputError(
            f"a charge of {given.charge} leaves {electrons} electrons outside any cores: lower it",
            ("system", "charge"),
        )
    spin = _default_spin(atoms, given.charge, electrons) if given.spin is None else given.spin
    return System(atoms, *split_electrons(electrons, spin))


def supported_system(given: SystemInput, settings: OrbitalsInput) -> System:
    if settings.slater is None:
        check_cores_stated(given)
    return make_system(given)


def build(given: SystemInput, settings: OrbitalsInput, threads: int, say: Say) -> TrialDeterminants:
    system = supported_system(given, settings)
    if settings.slater is not None:
        from pyqmc_mpi.setup.from_slater import build_from_slater

        return build_from_slater(system, settings.slater, settings)
    from pyqmc_mpi.setup.from_pyscf import build_from_pyscf

    return build_from_pyscf(system, given, settings, threads)


def _default_spin(atoms: tuple[Atom, ...], charge: int, electrons: int) -> int:
    nuclei = [atom for atom in atoms if not atom.ghost]
    if len(nuclei) == 1:
        spin = ground_spin(nuclei[0].atomic_number, charge)
        if spin is None:
            raise InputError(
                f"the ground state of {nuclei[0].symbol} with charge {charge} is not well "
                "established. State the spin, as up minus down electrons",
                ("system", "spin"),
            )
        if spin <= electrons and (electrons - spin) % 2 == 0:  # An open shell may be in the core.
            return spin
    return electrons % 2
