"""The derivatives of ln Psi and of the local energy with respect to every kind of parameter."""

import itertools

import numpy as np
import pytest

from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.sampling.evaluator import evaluate
from support.cases import (
    WATER,
    example,
    molecule,
    sample_of,
    shaken,
    tile_of,
    trial_of,
)
from support.trial_functions import CAS, CASES

SLATER_WITH_VIRTUAL = example("li2_unr")
SLATER_WITH_VIRTUAL["wavefunction"]["orbitals"]["slater"]["up"].append([0, 1, 0.3, 0, 0, 1, 0.3, 0])


ECP_CAS = CAS | {"basis": "ccecp-cc-pvdz", "active_space": {"electrons": 4, "orbitals": 4}}


@pytest.mark.parametrize(
    ("setup", "kinds"),
    [
        (CASES["cartesian_uhf"], ["jastrow", "orbitals"]),
        (CASES["no_down_electron"], ["jastrow", "orbitals"]),
        (CASES["mirror_and_own_scales"], ["jastrow"]),
        (CASES["cut_off"], ["jastrow"]),
        (CASES["cut_off_ecp"], ["jastrow"]),
        (CASES["open_shell_cas"], ["jastrow", "csf", "orbitals"]),
        (molecule(WATER, ECP_CAS, ecp="ccecp"), ["jastrow", "csf", "orbitals"]),
        (molecule("Be", "cc-pvdz", irrep="P"), ["csf", "orbitals"]),
        (SLATER_WITH_VIRTUAL, ["orbitals", "exponents"]),
    ],
)
def test_parameter_derivatives_match_finite_differences(setup, kinds):
    trial = shaken(trial_of(setup), 0.03)
    parameters = choose_parameters(trial, kinds)
    walkers = sample_of(trial, 8)
    h = 1e-6
    assert all(choose_parameters(trial, [kind]).count for kind in kinds)
    found = Differentiator(trial, parameters, tile_of(trial))(walkers, 3)
    # Random directions within each kind test every parameter at once.
    random = np.random.default_rng(2)
    ends = np.cumsum([0, *parameters.sizes])
    for first, last in [*itertools.pairwise(ends)] * 2:
        direction = np.zeros(parameters.count)
        direction[first:last] = random.standard_normal(last - first)
        plus, minus = (
            evaluate(tile_of(parameters.apply(trial, s * h * direction)), walkers, 3)
            for s in (1, -1)
        )
        slopes = [
            (plus.logarithm - minus.logarithm) / (2 * h),
            (plus.energy - minus.energy) / (2 * h),
        ]
        assert found.logarithmic @ direction == pytest.approx(slopes[0], rel=1e-6, abs=1e-6)
        assert found.of_energy @ direction == pytest.approx(slopes[1], rel=1e-5, abs=1e-5)
