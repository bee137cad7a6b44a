"""A job of several runs, of any format version, must always resume.

The folders such as reaction_N/run are records of what users have on their disks. That of a new
version is made by running this file:

    PYTHONPATH=tests python tests/storage/test_stored_jobs.py reaction_N
"""

import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from pyqmc_mpi import load_results, run
from pyqmc_mpi.runs.run import _Supervisor
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from support.cases import assert_near, difference
from support.harness import series_bits

KEPT = (
    "results.json",
    "checkpoint.*.json",
    "*/*/checkpoint.h5",
    "*/*/checkpoint.orbitals.h5",
    "steps/*/wavefunction.start.h5",
    "species/1_*/wavefunction.h5",
)


def resumed(version, tmp_path):
    """The results of a job of two species, of which the first was done and the second begun."""
    stored = Path(__file__).with_name(version)
    folder = shutil.copytree(stored / "run", tmp_path / "run")
    old = load_results(folder)
    first, second = old["species"]
    (begun,) = series_bits(folder / second["folder"])
    assert (old["status"], second["energy"]) == ("stopped", None)
    new = run(stored / "input.yaml", folder)
    kept = {key: new["species"][0][key] for key in first}
    assert kept == first | {"energy": pytest.approx(first["energy"])}
    assert series_bits(folder / second["folder"])[0].startswith(begun)
    return new


@pytest.mark.parametrize("version", ["reaction_1", "reaction_2"])
def test_a_reaction_resumes_to_its_end(tmp_path, version):
    assert_near(resumed(version, tmp_path)["difference"], 0.174476, 0.03)


@pytest.mark.parametrize("version", ["excitation_1"])
def test_an_excitation_resumes_to_its_end(tmp_path, version):
    (found,) = resumed(version, tmp_path)["excitations"]
    assert_near(found, 0.757750, 0.03, allowance=0.02)  # the basis is too small for 2s
    stored = peek_checkpoint(Path(__file__).with_name(version) / "run" / "species" / "2_1S_g")
    assert found["overlaps"] == stored["overlaps"]["states"] != []


@pytest.mark.parametrize("version", ["solid_1", "solid_2", "gas_1"])
def test_a_twist_average_resumes_to_its_end(tmp_path, version):
    """At a small twist, each of two free electrons gains k^2 / 2."""
    results = resumed(version, tmp_path)
    side = load_results(tmp_path / "run" / "species" / "twist_2")["system"]["lattice"][0][0]
    at_gamma, twisted = (one["energy"] for one in results["species"])
    assert_near(difference(twisted, at_gamma), (0.2 * np.pi / side) ** 2, 0.01)
    assert results["energy"]["value"] == pytest.approx((at_gamma["value"] + twisted["value"]) / 2)


@pytest.mark.parametrize("version", ["geometry_1", "geometry_2"])
def test_a_search_resumes_to_its_end(tmp_path, version):
    stored = Path(__file__).with_name(version)
    folder = shutil.copytree(stored / "run", tmp_path / "run")
    old = load_results(folder)
    (begun,) = series_bits(folder / "steps" / "02")
    assert (old["status"], old["geometry"]) == ("stopped", None)
    new = run(stored / "input.yaml", folder)
    for key in ("value", "error"):
        assert np.allclose(new["steps"][0]["forces"][key], old["steps"][0]["forces"][key])
    assert series_bits(folder / "steps" / "02")[0].startswith(begun)
    assert_near(new["bonds"][0], 1.4011, 0.03)


def test_an_unfinished_search_has_no_energy_to_subtract(h2, analyze):
    done = analyze(Path(__file__).with_name("geometry_1") / "run", h2)
    assert done.code == 2 and "The search in" in done.err


def _run_until_the_second_run_measures(source, folder):
    handle_requests = _Supervisor.handle_requests
    calls = []

    def stop_in_the_second_run(self, requests):
        calls.append(self)
        stop = self is not calls[0] and bool(self.chain) and len(self.chain.record.measured) > 50
        handle_requests(self, [stop, requests[1]])

    with patch.object(_Supervisor, "handle_requests", stop_in_the_second_run):
        run(source, folder)


if __name__ == "__main__":
    version = Path(__file__).with_name(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        _run_until_the_second_run_measures(version / "input.yaml", scratch)
        for path in (path for pattern in KEPT for path in Path(scratch).glob(pattern)):
            copy = version / "run" / path.relative_to(scratch)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
