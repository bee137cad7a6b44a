"""The energy of a cell, averaged over its twists."""

from pyqmc_mpi.jobs.kinds.twist_average.job import TwistAverage

JOB = TwistAverage
