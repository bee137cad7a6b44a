"""The cost of a large expansion: its set-up, its sweeps, and an iteration of its optimisation."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np

from benchmarks import common
from benchmarks.common import best, heading, row, scratch, stored
from benchmarks.growth import largest_determinants
from pyqmc_mpi.optimization import sampler
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.fit import StepFit
from pyqmc_mpi.orbitals.csf import csf_expansion
from pyqmc_mpi.orbitals.determinants import Determinants
from pyqmc_mpi.parallel.node import peak_memory
from support.cases import diatomic, molecule, run, tile_of, trial_of

_KINDS = ["jastrow", "csf", "orbitals"]


@cache
def _nitrogen():
    selection = {"cutoff": 1e-6, "determinants": 100_000}
    orbitals = {"method": "sci", "selection": selection, "threshold": 1e-9}
    return trial_of(molecule(diatomic("N", "N", 2.074), orbitals, ecp="ccecp"))


def _regrouped(threshold):
    """Built again from a plain list of determinants, as from a file."""
    expansion = _nitrogen().expansion
    flags = np.zeros((2, len(expansion.space), expansion.orbitals.shape[2]), dtype=bool)
    for own, occupied in zip(flags, (expansion.up, expansion.down), strict=True):
        np.put_along_axis(own, occupied, True, axis=1)
    determinants = Determinants(*flags, expansion.coefficients)
    regrouped = csf_expansion(expansion.shells, expansion.orbitals, determinants, threshold)
    return replace(_nitrogen(), expansion=regrouped)


def sweeps(options):
    """The set-up goes from a list of determinants to the kernel."""
    whole = _nitrogen()
    one = replace(whole, expansion=largest_determinants(whole.expansion, 1))
    begun = time.perf_counter()
    tile_of(_regrouped(1e-9))
    seconds = time.perf_counter() - begun
    print(f"{len(whole.expansion.space)} determinants: set up in {seconds:.1f} s\n")
    heading("N2, ccECP cc-pVTZ: microseconds per sweep", "One determinant", "All", "Times one")
    with scratch() as first, scratch() as second:
        setups = stored(one, first), stored(whole, second)
        for method in ("vmc", "dmc"):
            timers = [
                partial(common.microseconds, setup, method, count)
                for setup, count in zip(setups, (1e5, 1e4), strict=True)
            ]
            alone, together = best(*timers)
            row(method.upper(), alone, together, together / alone)


def _recorded(owner, name, spans):
    """Adds the start and the end of each call of `owner.name` to `spans`."""
    original = getattr(owner, name)

    def timed(*arguments):
        begun = time.perf_counter()
        result = original(*arguments)
        spans.append((begun, time.perf_counter()))
        return result

    return patch.object(owner, name, timed)


def _first_iteration(setup):
    """Its sampling is the sweeps and the derivatives, and its solve is all else up to the steps."""
    keys = {"parameters": _KINDS, "iterations": 1, "walkers": 512}
    run(setup, {"optimize": keys | {"samples": 512}})  # compiles the kernels
    fits = []
    kernels = []
    with (
        _recorded(StepFit, "linear_method", fits),
        _recorded(Differentiator, "__call__", kernels),
        _recorded(sampler, "sweep", kernels),
    ):
        (stage,) = run(setup, {"optimize": keys})["stages"]
    ((first, last),) = fits
    sampling = sum(end - start for start, end in kernels if first < start < last)
    samples = stage["iterations"][0]["samples"]
    return stage["parameters"], samples, sampling, last - first - sampling, peak_memory() / 1e9


def optimiser(options):
    """The first iteration has the fewest samples. A process of its own shows its memory."""
    heading("N2, ccECP cc-pVTZ: parameters", "Samples", "Sampling, s", "Solve, s", "GB")
    spawn = multiprocessing.get_context("spawn")
    with scratch() as folder, ProcessPoolExecutor(1, spawn) as pool:
        row(*pool.submit(_first_iteration, stored(_regrouped(2.85e-4), folder)).result())
