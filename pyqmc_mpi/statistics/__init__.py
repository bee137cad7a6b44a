"""Error bars for correlated series and for functions of their means. Public; needs only NumPy."""

from pyqmc_mpi.statistics.blocking import Blocking, block_means, reblock
from pyqmc_mpi.statistics.estimate import Estimate
from pyqmc_mpi.statistics.extrapolation import Extrapolation, extrapolate
from pyqmc_mpi.statistics.means import ShortBlocksWarning, function_of_means, running_blocks

__all__ = [
    "Blocking",
    "Estimate",
    "Extrapolation",
    "ShortBlocksWarning",
    "block_means",
    "extrapolate",
    "function_of_means",
    "reblock",
    "running_blocks",
]
