"""Runs from an XYZ file whose comment line gives a charge."""

import pytest

from pyqmc_mpi import InputError, run
from pyqmc_mpi.workflow import changes, preparation
from support.inputs import HE, run_of, vmc


def helium(folder, comment, steps=30):
    (folder / "he.xyz").write_text(f"1\n{comment}\nHe 0 0 0\n")
    return run_of(HE | {"system": {"xyz": str(folder / "he.xyz")}}, vmc(steps=steps))


def test_a_new_run_uses_the_charge_and_refuses_a_change_of_it(tmp_path):
    for steps in 30, 40:
        results = run(helium(tmp_path, "1 2", steps), tmp_path / "run")
        assert (results["system"]["up"], results["system"]["down"]) == (1, 0)
        assert not any("he.xyz" in warning for warning in results["warnings"])
    run(helium(tmp_path, ""), tmp_path / "neutral")
    with pytest.raises(InputError, match=r"system\.charge.*cannot be mixed"):
        run(helium(tmp_path, "1 2"), tmp_path / "neutral")


def test_a_run_that_began_without_the_line_resumes_on_its_own_system(tmp_path, monkeypatch):
    def as_in_version_0_1(settings, folder):
        given = changes.comparable(settings, folder)
        del given["reads_comment_line"]
        return given

    with monkeypatch.context() as patch:
        patch.setattr(preparation, "comparable", as_in_version_0_1)
        run(helium(tmp_path, ""), tmp_path / "run")
    for steps in 40, 50:
        results = run(helium(tmp_path, "1 2", steps), tmp_path / "run")
        assert (results["system"]["up"], results["system"]["down"]) == (1, 1)
        assert results["stages"][0]["steps"] == steps
        (warning,) = [warning for warning in results["warnings"] if "he.xyz" in warning]
        assert "charge 1 and multiplicity 2, which was not used" in warning
