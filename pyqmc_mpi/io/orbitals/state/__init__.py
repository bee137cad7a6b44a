"""Which electronic state an expansion is, worked out from its orbitals and their overlaps alone."""

from pyqmc_mpi.io.orbitals.state.description import State, describe_state

__all__ = ["State", "describe_state"]
