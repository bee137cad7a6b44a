"""Reading, checking and writing the input. Imports no MPI, PySCF or Numba, so it starts fast."""

from pyqmc_mpi.input.dump import dump_input, input_yaml
from pyqmc_mpi.input.reader import Source, read_input
from pyqmc_mpi.input.schema.values import parse_duration

__all__ = ["Source", "dump_input", "input_yaml", "parse_duration", "read_input"]
