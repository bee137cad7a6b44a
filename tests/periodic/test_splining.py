"""From bands in plane waves to splines: which determinants are real, and how near they come."""

from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import OrbitalsInput, WavefunctionInput
from pyqmc_mpi.meanfield.crystal.splining import allowed_variance
from pyqmc_mpi.runs.starting_function import starting_function
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import positions_of
from pyqmc_mpi.setup.splines import splined
from pyqmc_mpi.wavefunction.periodic.hybrid import build_splines
from support import periodic
from support.cases import sample_of, tile_of
from support.plane_waves import (
    THREE_CELLS,
    crystal_of,
    errors_between,
    exact_jets,
    splined_jets,
    well_bands,
)

# Each with whether its determinants are complex.
CASES = {
    "odd counts at Gamma": (crystal_of(), False),
    "a real twist, with k and -k": (crystal_of((0.5, 0, 0.5), THREE_CELLS, charge=-3), False),
    "a complex twist": (crystal_of((0.1, -0.27, 0.4), spin=3), True),
    "k without -k": (crystal_of(matrix=THREE_CELLS, charge=12), True),
    "no down electrons": (crystal_of((0.5, 0, 0), spin=5), False),
    "one electron, and empty k-points": (crystal_of(matrix=THREE_CELLS, charge=14), False),
    "one complex electron": (crystal_of((0.3, 0, 0), charge=4), True),
}
POINTS = 20 * np.random.default_rng(1).standard_normal((2000, 3))


def both_spins(crystal):
    return well_bands(crystal, crystal.system.up), well_bands(crystal, crystal.system.down, 1.3)


@pytest.mark.parametrize("name", CASES)
def test_the_splines_of_each_spin_span_its_bands_to_their_reported_error(name):
    crystal, is_complex = CASES[name]
    spins = both_spins(crystal)
    bloch = splined(crystal, *spins, None, OrbitalsInput()).expansion.bloch
    assert bloch.is_complex == is_complex
    total = 0
    for which, count in enumerate([crystal.system.up, crystal.system.down]):
        if count:
            found = splined_jets(build_splines(bloch, which), POINTS)
            total += count * errors_between(found, exact_jets(crystal, spins[which], POINTS))
    assert total / crystal.electrons == pytest.approx(bloch.errors, rel=0.2)
    assert 0.4 < max(bloch.errors / [1e-5, allowed_variance(crystal.system)]) <= 1


@pytest.mark.parametrize(
    "name", ["odd counts at Gamma", "no down electrons", "one complex electron"]
)
def test_the_kernel_gives_the_value_of_the_reference(name):
    crystal = CASES[name][0]
    built = splined(crystal, *both_spins(crystal), None, OrbitalsInput())
    trial = starting_function(built, WavefunctionInput())[0]
    assert trial.jastrow_cusp is not None
    walkers = sample_of(trial, 2)
    expected = [periodic.value(trial, one) for one in positions_of(walkers, crystal.electrons)]
    assert evaluate(tile_of(trial), walkers).logarithm == pytest.approx(np.log(np.abs(expected)))


@pytest.mark.parametrize(("admixture", "is_complex"), [(3e-3, False), (0.2, True)])
def test_a_solvers_noise_leaves_a_determinant_real_and_a_current_does_not(admixture, is_complex):
    crystal = crystal_of(charge=1)
    (three,) = well_bands(crystal, 3)
    mixing = np.array([[1, 0, 0], [0, 1, 0]], dtype=complex)
    phases = np.exp(-1j * np.angle(three.coefficients[:, ~three.indices.any(axis=1)]))
    mixing[1, 2] = 1j * admixture
    bands = [replace(three, coefficients=mixing @ (phases * three.coefficients))]
    expansion = splined(crystal, bands, bands, None, OrbitalsInput()).expansion
    assert expansion.bloch.is_complex == is_complex
    assert len(expansion.bloch.groups) == 1


def test_bands_for_another_number_of_electrons_are_refused():
    crystal = crystal_of()
    bands = well_bands(crystal, 3)
    with pytest.raises(InputError, match="3 up and 3 down electrons, and the cell has 3 and 2"):
        splined(crystal, bands, bands, None, OrbitalsInput())
