"""The cost of a large expansion: its set-up, its sweeps, and an iteration of its optimisation."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np
import trexio

from benchmarks import common
from benchmarks.common import best, heading, row, scratch, stored
from benchmarks.growth import largest_determinants
from pyqmc_mpi.input import read_input
from pyqmc_mpi.input.schema import WavefunctionInput
from pyqmc_mpi.optimization import sampler
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.fit import StepFit
from pyqmc_mpi.parallel.node import peak_memory
from pyqmc_mpi.runs.starting_function import starting_function
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.setup import build_determinants
from support.cases import diatomic, molecule, run, sample_of, tile_of
from support.trexio_files import write_trexio

_KINDS = ["jastrow", "csf", "orbitals"]
_KEEP_ALL = 1e-9


@cache
def _selected_ci():
    selection = {"cutoff": 1e-6, "determinants": 100_000}
    orbitals = {"method": "sci", "selection": selection, "threshold": _KEEP_ALL}
    settings = read_input(molecule(diatomic("N", "N", 2.074), orbitals, ecp="ccecp")).settings
    return build_determinants(settings.system, settings.wavefunction.orbitals)


@cache
def _nitrogen(threshold):
    return starting_function(_selected_ci().untruncated.cut(threshold), WavefunctionInput())[0]


def _write_cipsi_file(path):
    untruncated = _selected_ci().untruncated
    determinants = untruncated.solved.determinants
    flags = np.stack([determinants.up, determinants.down], axis=1)
    words = flags @ (1 << np.arange(flags.shape[2]))
    orbitals = untruncated.solved.orbitals[0]
    write_trexio(
        path, trexio.TREXIO_HDF5, untruncated.mol, orbitals, words, determinants.coefficients
    )


def set_up(options):
    """From a TREXIO file to the kernel."""
    heading("N2, ccECP cc-pVTZ: determinants", "CSFs", "Set-up, s", "Spread of ln(Psi / CI's)")
    with scratch() as folder:
        _write_cipsi_file(folder / "n2.h5")
        orbitals = {"file": str(folder / "n2.h5"), "threshold": _KEEP_ALL}
        setup = {"system": {"ecp": "ccecp"}, "wavefunction": {"orbitals": orbitals}}
        begun = time.perf_counter()
        settings = read_input(setup).settings
        built = build_determinants(settings.system, settings.wavefunction.orbitals)
        tile = tile_of(starting_function(built, settings.wavefunction)[0])
        seconds = time.perf_counter() - begun
    whole = _nitrogen(_KEEP_ALL)
    walkers = sample_of(whole, 16)
    ratios = evaluate(tile, walkers).logarithm - evaluate(tile_of(whole), walkers).logarithm
    row(len(built.expansion.space), len(built.expansion.weights), seconds, float(np.ptp(ratios)))


def sweeps(options):
    whole = _nitrogen(_KEEP_ALL)
    one = replace(whole, expansion=largest_determinants(whole.expansion, 1))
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
    # The samples are those that a whole optimisation begins with.
    keys = {"parameters": _KINDS, "iterations": 1, "walkers": 512, "samples": 10**6 // 27}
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
        row(*pool.submit(_first_iteration, stored(_nitrogen(2.85e-4), folder)).result())
