"""The time and memory of a selected CI, from the SCF to the truncated expansion."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import heading, row
from pyqmc_mpi.parallel.node import peak_memory
from pyqmc_mpi.statistics import Estimate
from support.orbitals import build, diatomic


def _select(determinants):
    begun = time.perf_counter()
    selection = {"cutoff": 1e-6, "determinants": determinants}
    built = build(diatomic("N", "N", 2.074), {"ecp": "ccecp"}, method="sci", selection=selection)
    return built.state["selected_ci"], time.perf_counter() - begun, peak_memory()


def nitrogen(options):
    """Each size has a process of its own, so its time includes the compilation."""
    heading("N2, ccECP cc-pVTZ: determinants", "Energy", "Second order", "Seconds", "GB")
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for record, seconds, memory in pool.map(_select, (10_000, 100_000)):
            energy = f"{record['energies'][0]:.5f}"
            second_order = Estimate(**record["second_order"][0])
            row(record["determinants"], energy, second_order, seconds, memory / 1e9)
