"""What refuses a new run in a cell, as early as it can be known. A stored run is let be."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.meanfield.crystal.metals import sign_of_metal
from pyqmc_mpi.runs.memory import Layout, check_memory_of_cell
from pyqmc_mpi.setup import supported_system
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch


def check_before_orbitals(settings: Input, layout: Layout | None) -> None:
    """Raises InputError. With no `layout`, the run is for another machine's memory."""
    if settings.has_stored_orbitals or not (settings.system and settings.system.kind != "molecule"):
        return
    system = supported_system(settings.system, settings.wavefunction.orbitals)
    refuse_metal_at_gamma(settings, system)
    if layout:
        check_memory_of_cell(settings, system, layout)


def refuse_metal_at_gamma(settings: Input, system: System, bloch: Bloch | None = None) -> None:
    """If nothing in the input has chosen that twist."""
    given = settings.system
    if (
        settings.stages
        or settings.has_stored_orbitals
        or not (given and given.lattice)
        or given.twists
    ):
        return
    # Two protons make a model with no nodes and an exact energy, which is run for its own sake.
    if system.formula == "H2" and not any(atom.ecp for atom in system.atoms):
        return
    if sign := sign_of_metal(system, bloch):
        raise InputError(
            f"this solid is a metal, as {sign}. Its energy at Gamma alone is far from the mean "
            "over its Fermi surface. State `twists`, as a list of rows of low symmetry such as "
            "[0.1, 0.2, 0.3].",
            ("system", "twists"),
        )
