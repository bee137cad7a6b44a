"""What keeps a solid's table small: atomic spheres and single precision. And its limits."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

import pyqmc_mpi
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.meanfield.crystal import hybrid, splining
from pyqmc_mpi.meanfield.crystal.hybrid import touching_radii
from pyqmc_mpi.meanfield.crystal.splining import allowed_variance
from pyqmc_mpi.setup.splines import splined
from pyqmc_mpi.system import Atom
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.wavefunction.periodic.hybrid import build_splines
from support.cases import assert_near
from support.periodic import DIAMOND, SKEWED, nearest, solid
from support.plane_waves import (
    THREE_CELLS,
    crystal_of,
    energy_shift,
    errors_between,
    exact_jets,
    hard_bands,
    hybrid_solid,
    in_double_precision,
    splined_jets,
)

POINTS = 20 * np.random.default_rng(1).standard_normal((1500, 3))
CRYSTALS = {
    "a complex twist": crystal_of((0.1, -0.27, 0.4), spin=5),
    "an odd number of real bands": crystal_of((0.5, 0, 0.5), spin=5),
    "k and -k": crystal_of(matrix=THREE_CELLS, charge=12, spin=3),
}


def splines_of(crystal, bands, **keys):
    return splined(crystal, bands, [], None, OrbitalsInput(**keys))


def assert_as_reported(crystal, bands, bloch):
    found = splined_jets(build_splines(bloch, 0), POINTS)
    errors = errors_between(found, exact_jets(crystal, bands, POINTS))
    assert errors == pytest.approx(bloch.errors, rel=0.3)


@pytest.mark.parametrize("name", CRYSTALS)
def test_spheres_give_the_same_accuracy_in_a_third_of_the_memory(name):
    crystal = CRYSTALS[name]
    bands = hard_bands(crystal, crystal.electrons)
    plain, with_spheres = (
        splines_of(crystal, bands, spline_form=form).expansion.bloch for form in ("plain", "hybrid")
    )
    assert with_spheres.is_complex == ("complex" in name)
    assert_as_reported(crystal, bands, with_spheres)
    assert with_spheres.errors[1] <= allowed_variance(crystal.system)
    assert with_spheres.table_bytes < plain.table_bytes / 3


def test_spheres_may_have_every_momentum_and_a_stated_grid():
    crystal = CRYSTALS["a complex twist"]
    bands = hard_bands(crystal, 5)
    with patch.object(hybrid, "_LEAST_GAIN", 0.0):
        built = splines_of(crystal, bands, spline_form="hybrid", spline_spacing=0.15)
    assert built.expansion.bloch.spheres.momenta.tolist() == [4, 4]
    assert built.resolved.spline_spacing == 0.15
    assert_as_reported(crystal, bands, built.expansion.bloch)


def test_the_orbitals_are_smooth_at_the_centre_and_at_the_surface_of_a_sphere():
    bloch = hybrid_solid().expansion.bloch
    direction = np.array([2, -1, 2]) / 3
    for centre, radius in zip(bloch.spheres.centres, bloch.spheres.radii, strict=True):
        distances = np.array([0, 1e-6, radius - 1e-7, radius + 1e-7])
        jets = build_splines(bloch, 0).at(centre + distances[:, None] * direction)
        assert jets[::2] == pytest.approx(jets[1::2], abs=1e-3)


@pytest.mark.parametrize("positions", [[[0, 0, 0]], [[0.1, 0, 0], [4.1, 9.3, 0.4], [2, 2, 2]]])
def test_no_sphere_overlaps_another_or_an_image(positions):
    atoms = tuple(Atom(s, np.array(r), None) for s, r in zip("OHC", positions, strict=False))
    radii = touching_radii(Cell(np.array(SKEWED)), atoms)
    positions = np.array(positions, dtype=float)
    distances = np.linalg.norm(nearest(positions[:, None] - positions, np.array(SKEWED)), axis=2)
    np.fill_diagonal(distances, np.linalg.norm(Cell(np.array(SKEWED)).reduced, axis=1).min())
    assert (distances - radii[:, None] - radii).min() == pytest.approx(0, abs=1e-9)


def test_spheres_are_the_default_for_a_large_table_and_the_resolved_keys_give_it_again():
    crystal = CRYSTALS["a complex twist"]
    bands = hard_bands(crystal, 5)
    assert splines_of(crystal, bands).resolved.spline_form == "plain"
    with patch.object(splining, "_LARGE_TABLE", 1e5):
        chosen = splines_of(crystal, bands)
        assert splines_of(crystal, bands, spline_spacing=0.2).resolved.spline_form == "plain"
        with patch.object(splining, "_HYBRID_SHARE", 0.01):
            assert splines_of(crystal, bands).resolved.spline_form == "plain"
    assert (chosen.resolved.spline_form, chosen.resolved.spline_precision) == ("hybrid", "single")
    again = splined(crystal, bands, [], None, chosen.resolved)
    assert again.expansion.bloch.digest == chosen.expansion.bloch.digest


def test_the_bound_on_the_bias_rests_on_the_true_size_of_the_rounding():
    crystal = CRYSTALS["a complex twist"]
    single = splines_of(crystal, hard_bands(crystal, 5), spline_spacing=0.2).expansion.bloch
    double = replace(single, is_single=False)
    rounded, exact = (splined_jets(build_splines(one, 0), POINTS) for one in (single, double))
    size = np.sqrt(np.mean(abs(rounded - exact)[:, :, 0] ** 2))
    assert 0.5 < 2 * np.sqrt(crystal.system.charges.max()) * size / single.rounding_bias < 1
    assert double.table_bytes == 2 * single.table_bytes


@pytest.mark.parametrize("twist", [(0.1, -0.27, 0.4), (0.5, 0, 0.5)])
def test_single_precision_moves_the_energy_by_less_than_a_microhartree(twist):
    trial = hybrid_solid(twist)
    shift = energy_shift(in_double_precision(trial), trial, 2048)
    assert trial.expansion.bloch.is_single and shift["error"] > 0
    assert_near(shift, 0, 2e-7 * trial.system.electrons, 4e-7 * trial.system.electrons)


def test_a_bias_above_the_limit_keeps_double_precision_unless_single_is_stated():
    crystal = CRYSTALS["a complex twist"]
    bands = hard_bands(crystal, 5)
    assert not splines_of(crystal, bands, spline_precision="double").expansion.bloch.is_single
    with patch.object(splining, "_ROUNDING_BIAS", 1e-9):
        assert splines_of(crystal, bands).resolved.spline_precision == "double"
        assert splines_of(crystal, bands, spline_precision="single").expansion.bloch.is_single


def test_a_table_that_cannot_fit_is_refused_before_the_scf(tmp_path):
    data = solid(DIAMOND, orbitals={"spline_spacing": 0.02}, supercell=[3, 3, 3])
    with (
        patch("pyqmc_mpi.runs.cluster.memory_limit", return_value=2e9),
        pytest.raises(InputError, match=r"spline_spacing.*the splines need at least 6\.1\d GB"),
    ):
        pyqmc_mpi.run(data, tmp_path / "run")
    assert not (tmp_path / "run").exists()
