"""`compute: atomization`: the energy that takes a molecule apart into its atoms."""

from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.jobs.reaction import Reaction
from pyqmc_mpi.jobs.species import Species, fragments
from pyqmc_mpi.system import System


class Atomization(Reaction):
    COMPUTE = "atomization"

    def parts(self, given: SystemInput, whole: System) -> list[Species]:
        return fragments(given, whole, [[index] for index in range(len(whole.atoms))], 1)


JOB = Atomization
