"""A run of any format version must always load and resume.

format_N/run is a record of what users have on their disks, so a failure here calls for a reader
of the old format, not for new files. The folder of a new version is made by running this file:

    PYTHONPATH=tests python tests/storage/test_stored_formats.py format_N
"""

import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from pyqmc_mpi import load_results, run
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import POSITIONS
from pyqmc_mpi.storage.trial_file import read_trial
from support import reference
from support.cases import sample_of, tile_of
from support.harness import drive, series_bits
from support.inputs import run_of, vmc

LIH = -8.07  # loosely: a wave function that is misread is off by far more than the tolerance


@pytest.fixture(params=["format_1", "format_2", "format_3"])
def stored(request):
    return Path(__file__).with_name(request.param) / "run"


def test_it_resumes_to_its_end(tmp_path, stored):
    folder = shutil.copytree(stored, tmp_path / "run")
    old = load_results(folder)
    (vmc_bits, dmc_bits) = series_bits(folder)
    assert (old["status"], old["format_version"], old["stages"][2]["steps"]) == ("stopped", 1, 73)
    new = run(stored.with_name("input.yaml"), folder)
    assert (new["status"], new["stages"][2]["steps"]) == ("finished", 400)
    assert series_bits(folder)[0] == vmc_bits and series_bits(folder)[1].startswith(dmc_bits)
    assert new["energy"]["value"] == pytest.approx(LIH, abs=0.05)
    assert {"mixed", "pure", "extrapolated"} <= set(new["stages"][2]["observables"]["dipole"])


@pytest.mark.parametrize("source", ["checkpoint", "wavefunction.h5"])
def test_its_wave_function_is_still_the_optimised_one(tmp_path, stored, source):
    then = load_results(stored)["stages"][1]
    from_file = {"wavefunction": {"file": str(stored / "wavefunction.h5")}}
    setup = {"start_from": str(stored)} if source == "checkpoint" else from_file
    (now,) = run(run_of(setup, vmc(walkers=64, steps=500)), tmp_path)["stages"]
    assert now["energy"]["value"] == pytest.approx(then["energy"]["value"], abs=0.03)
    assert now["variance"]["value"] < 3 * then["variance"]["value"]


def test_a_format_1_expansion_keeps_every_term():
    """It lists a determinant once for each CSF that has it."""
    path = Path(__file__).with_name("format_1") / "beryllium_cas.h5"
    trial = read_trial(path)
    with h5py.File(path) as file:
        old = {name: dataset[...] for name, dataset in file["expansion"].items()}
    listed = SimpleNamespace(
        **vars(trial.expansion),
        up=old["up"],
        down=old["down"],
        coefficients=old["weights"][old["csf"]] * old["coupling"],
    )
    walkers = sample_of(trial, 8)
    positions = walkers[:, POSITIONS:].reshape(8, 4, 3)
    found = evaluate(tile_of(trial), walkers)
    expected = reference.determinants(replace(trial, expansion=listed), positions)
    assert (len(old["up"]), len(trial.expansion.space)) == (124, 112)
    assert found.sign * np.exp(found.logarithm) == pytest.approx(expected, rel=1e-9)


if __name__ == "__main__":
    version = Path(__file__).with_name(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        drive(2, [{"input": version / "input.yaml", "output": scratch, "stop": [2, 0, 123]}])
        (version / "run").mkdir()
        for name in "checkpoint.h5", "wavefunction.h5", "results.json":
            shutil.copyfile(Path(scratch, name), version / "run" / name)
