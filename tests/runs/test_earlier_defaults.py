"""Runs and jobs that began under earlier defaults resume as they were stored."""

from unittest.mock import patch

import pytest

from pyqmc_mpi import InputError, run
from pyqmc_mpi.input import implied
from pyqmc_mpi.jobs.kinds.geometry import job as search
from pyqmc_mpi.setup import from_pyscf
from pyqmc_mpi.storage.trial_file import read_trial
from support.cases import diatomic, molecule

HYDRIDE = molecule("H", {}, "none", cusps=False, charge=-1)
IMIDOGEN = molecule(diatomic("N", "H", 1.96), "sto-3g", "none", cusps=False)
IODIDE = molecule(diatomic("H", "I", 3.0), "sto-3g", "none", cusps=False)


def short(setup, steps, **keys):
    return setup | {"seed": 1, "stages": [{"vmc": {"walkers": 8, "steps": steps}}]} | keys


def begin_as_before(data, folder):
    with (
        patch.object(implied, "_has_anion", lambda _: False),
        patch.object(from_pyscf, "_is_spin_open", lambda *_: False),
        patch("pyqmc_mpi.setup.molecule.check_cores_stated", lambda _: None),
    ):
        return run(data, folder)


@pytest.mark.parametrize(
    ("setup", "stated"), [(HYDRIDE, {}), (IMIDOGEN, {"spin": 0}), (IODIDE, {"ecp": {"I": "none"}})]
)
def test_a_run_goes_on_with_or_without_the_key_that_keeps_its_default(setup, stated, tmp_path):
    old = begin_as_before(short(setup, 5), tmp_path)
    upgraded = setup | {"system": setup["system"] | stated}
    for steps, data in (6, setup), (7, upgraded):
        new = run(short(data, steps), tmp_path)
        assert new["state"] == old["state"] and new["energy"] != old["energy"]


def test_the_job_of_an_anion_goes_on_without_diffuse_functions(tmp_path):
    def job(steps, **orbitals):
        data = short(HYDRIDE, steps, compute="ionization")
        return data | {"wavefunction": data["wavefunction"] | {"orbitals": orbitals}}

    old = begin_as_before(job(5), tmp_path)
    assert run(job(6), tmp_path)["difference"] != old["difference"]
    assert run(job(7, diffuse=False), tmp_path)["status"] == "finished"
    assert len(read_trial(tmp_path / "species/H-/wavefunction.h5").expansion.shells) == 6
    with pytest.raises(InputError, match="diffuse"):
        run(job(7, diffuse=True), tmp_path)


def test_a_search_keeps_the_spin_of_its_first_step(tmp_path, monkeypatch):
    stage = {"vmc": {"walkers": 8, "steps": 100}}
    data = molecule(diatomic("N", "H", 1.4), "ccecp-cc-pvdz", "none", ecp="ccecp")
    data |= {"compute": "geometry", "seed": 1, "stages": [stage]}
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    begin_as_before(data, tmp_path)
    monkeypatch.setattr(search, "MOST_STEPS", 2)
    run(data, tmp_path)
    system = read_trial(tmp_path / "steps/02/wavefunction.h5").system
    assert system.up == system.down
