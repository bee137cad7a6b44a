"""`compute: ionization`: the energy that takes an electron away, with the nuclei held still."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.jobs.reaction import Reaction
from pyqmc_mpi.jobs.species import Species, species_of
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.system import System

_KEY = ("system", "ion_spin")


class Ionization(Reaction):
    COMPUTE = "ionization"
    SPLITS = False

    def parts(self, given: SystemInput, whole: System) -> list[Species]:
        self._require_ion_spin(whole, whole.up - whole.down)
        atoms = list(range(len(whole.atoms)))
        try:
            return [species_of(given, whole, atoms, given.charge + 1, given.ion_spin, 1)]
        except InputError as error:
            raise InputError(f"in the ion, {error}", _KEY) from None

    def check_spins(self) -> None:
        self._require_ion_spin(make_system(self.system), self.as_given.spin)

    def _require_ion_spin(self, whole: System, spin: int) -> None:
        is_ambiguous = spin > 0 and len(whole.nuclei) > 1 and whole.electrons > 2
        if self.system.ion_spin is None and is_ambiguous:
            spins = f"{spin - 1} or {spin + 1}"
            message = f"the ion of this open-shell molecule may have spin {spins}. Say which."
            raise InputError(message, _KEY)

    @property
    def equation(self) -> str:
        return f"{super().equation} + e-"


JOB = Ionization
