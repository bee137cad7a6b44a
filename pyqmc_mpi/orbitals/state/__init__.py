"""Which electronic state an expansion is, worked out from its orbitals and their overlaps alone."""

from pyqmc_mpi.orbitals.state.characters import wavefunction_of
from pyqmc_mpi.orbitals.state.degeneracy import degeneracy_warnings
from pyqmc_mpi.orbitals.state.description import State, describe_state

__all__ = ["State", "degeneracy_warnings", "describe_state", "wavefunction_of"]
