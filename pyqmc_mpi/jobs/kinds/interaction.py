"""`compute: interaction`: the energy of a complex less that of its fragments, as they stand."""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.jobs.reaction import Reaction
from pyqmc_mpi.jobs.species import Species, fragments
from pyqmc_mpi.system import System, bonds


class Interaction(Reaction):
    COMPUTE = "interaction"
    SIGN = 1
    BIAS_CANCELS = True  # both sides have the same molecules

    def parts(self, given: SystemInput, whole: System) -> list[Species]:
        if whole.has_nonlocal_ecp:
            # The energies then do not depend on the Jastrow factors, nor on the noise in them.
            self.plan.localization = "determinant_tmoves"
        listed = [[number - 1 for number in fragment] for fragment in given.fragments or ()]
        return fragments(given, whole, listed or _bonded_groups(whole), -1)

    def has_open_spin(self, species: Species) -> bool:
        stated = self.system.spin if species.is_given else self.system.fragment_spins
        return stated is None and len(species.atoms) > 1

    def check_spins(self) -> None:
        """The default spins are the wrong ones if they cannot add up to that of the complex."""
        parts = [one for one in self.plan.terms if not one.is_given]
        spins = [one.spin for one in parts for _ in range(round(abs(one.coefficient)))]
        total = self.as_given.spin
        if self.system.fragment_spins or 2 * max(spins) - sum(spins) <= total <= sum(spins):
            return
        raise InputError(
            f"fragments with the default spins {spins} cannot make a complex of spin {total}. Give "
            "the spin of each.",
            ("system", "fragment_spins"),
        )


def _bonded_groups(whole: System) -> list[list[int]]:
    from scipy.sparse.csgraph import connected_components

    count, group = connected_components(bonds.are_bonded(whole))
    if count == 1:
        message = "all atoms are in one bonded group. List the atoms of each fragment."
        raise InputError(message, ("system", "fragments"))
    return [np.flatnonzero(group == number).tolist() for number in range(count)]


JOB = Interaction
