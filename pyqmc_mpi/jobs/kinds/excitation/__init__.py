"""`compute: excitation`: the gap from the ground state to each of the input's `states`."""

from pyqmc_mpi.jobs.kinds.excitation.job import Excitation

JOB = Excitation
