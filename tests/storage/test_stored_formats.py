"""A run of format version 1 must always load and resume.

format_1/run is a record of what users have on their disks, so a failure here calls for a reader
of the old format, not for new files. It was made by running this file:

    PYTHONPATH=tests python tests/runs/test_format_1.py
"""

import shutil
import tempfile
from pathlib import Path

import pytest

from pyqmc_mpi import load_results, run
from support.harness import drive, series_bits
from support.inputs import run_of, vmc

INPUT = Path(__file__).with_name("format_1") / "input.yaml"
STORED = INPUT.with_name("run")
LIH = -8.07  # loosely: a wave function that is misread is off by far more than the tolerance


def test_it_resumes_to_its_end(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    old = load_results(folder)
    (vmc_bits, dmc_bits) = series_bits(folder)
    assert (old["status"], old["format_version"], old["stages"][2]["steps"]) == ("stopped", 1, 73)
    new = run(INPUT, folder)
    assert (new["status"], new["stages"][2]["steps"]) == ("finished", 400)
    assert series_bits(folder)[0] == vmc_bits and series_bits(folder)[1].startswith(dmc_bits)
    assert new["energy"]["value"] == pytest.approx(LIH, abs=0.05)
    assert {"mixed", "pure", "extrapolated"} <= set(new["stages"][2]["observables"]["dipole"])


@pytest.mark.parametrize(
    "stored",
    [{"start_from": str(STORED)}, {"wavefunction": {"file": str(STORED / "wavefunction.h5")}}],
    ids=["checkpoint", "wavefunction.h5"],
)
def test_its_wave_function_is_still_the_optimised_one(tmp_path, stored):
    then = load_results(STORED)["stages"][1]
    (now,) = run(run_of(stored, vmc(walkers=64, steps=500)), tmp_path)["stages"]
    assert now["energy"]["value"] == pytest.approx(then["energy"]["value"], abs=0.03)
    assert now["variance"]["value"] < 3 * then["variance"]["value"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        drive(2, [{"input": INPUT, "output": scratch, "stop": [2, 0, 123]}])
        STORED.mkdir(exist_ok=True)
        for name in "checkpoint.h5", "wavefunction.h5", "results.json":
            shutil.copyfile(Path(scratch, name), STORED / name)
