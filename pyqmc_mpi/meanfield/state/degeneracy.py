"""Warnings about the state that need only the orbitals, and so apply to every source of them."""

from pyqmc_mpi.meanfield.state.characters import Wavefunction
from pyqmc_mpi.meanfield.state.description import ElectronicState
from pyqmc_mpi.meanfield.state.subshells import configuration_text
from pyqmc_mpi.system.configuration import held_configuration


def degeneracy_warnings(psi: Wavefunction, state: ElectronicState) -> list[str]:
    """For a degenerate level that is partly filled, and an atom out of its ground configuration."""
    if (ground := held_configuration(psi.system)) is not None:
        if state["configuration"] == (wanted := configuration_text(ground)):
            return []
        return [f"the atom is {state['configuration']}, but its ground configuration is {wanted}"]
    if not psi.fills_a_level_partly:
        return []
    term = state["term"]
    if term and " + " in term:
        consequence = (
            f"the trial function is a mixture of {term.replace(' + ', ' and ')}: "
            "check the spin, and use `casscf` with the whole level active to get one state"
        )
    else:
        consequence = (
            "the density lacks the symmetry of the nuclei: check the spin. If that is right, "
            "the trial function is at best one component of a degenerate state"
        )
    return [f"a degenerate level is partly filled, so {consequence}"]
