"""`compute: geometry`: Newton steps towards the equilibrium, each of them an ordinary run."""

from pyqmc_mpi.jobs.kinds.geometry.job import GeometrySearch

JOB = GeometrySearch
