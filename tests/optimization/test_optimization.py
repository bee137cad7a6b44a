"""The optimisers find known minima, and do no harm where there is nothing to find."""

from dataclasses import replace

import numpy as np
import pytest

from pyqmc_mpi import InputError
from pyqmc_mpi.storage.trial_file import read_trial, write_trial
from support.cases import (
    assert_near,
    diatomic,
    difference,
    molecule,
    one_slater_function,
    run,
    trial_of,
)

VMC = {"vmc": {"steps": 1000}}
H2 = molecule(diatomic("H", "H", 1.4), "cc-pvtz")


def optimised(setup, keys, folder):
    results = run(setup, {"optimize": keys}, VMC, folder=folder)
    return results, read_trial(folder / "wavefunction.h5")


@pytest.mark.parametrize("method", ["linear", "reconfiguration"])
def test_the_exponent_of_helium_goes_to_27_16(method, tmp_path):
    keys = {"parameters": ["exponents"], "method": method, "samples": 200000}
    results, trial = optimised(one_slater_function("He", 1.2), keys, tmp_path)
    assert trial.expansion.shells[0].exponents[0] == pytest.approx(27 / 16, abs=0.015)
    assert_near(results["energy"], -((27 / 16) ** 2), 2.5e-3)


def test_a_rotation_finds_the_exact_orbital(tmp_path):
    functions = [{"type": "1s", "zeta": 1.0}, {"type": "1s", "zeta": 2.0}]
    setup = molecule("H", {"slater": {"functions": functions, "up": [[1, 0.5], [0, 1]]}}, "none")
    results, _ = optimised(setup, {"parameters": ["orbitals"], "samples": 5000}, tmp_path)
    assert results["energy"]["value"] == pytest.approx(-0.5, abs=1e-7)


def test_the_default_reaches_heliums_published_energy():
    results = run(molecule("He", "cc-pvqz"), {"optimize": {}}, {"vmc": {"steps": 4000}})
    assert results["stages"][0]["converged"] and results["energy"]["value"] <= -2.9035
    assert_near(results["energy"], -2.90365, 6e-5, 1e-4)


def test_csf_weights_recover_from_a_wrong_start(tmp_path):
    """The three 2p^2 weights are equal by symmetry; differences cost too little to resolve."""
    active = {"method": "casscf", "active_space": {"electrons": 2, "orbitals": 4}}
    start = trial_of(molecule("Be", active))
    wrong = replace(start.expansion, weights=start.expansion.weights * [1, 0.3, 0.3, 0.3])
    write_trial(tmp_path / "wrong.h5", replace(start, expansion=wrong))
    setup = {"wavefunction": {"file": str(tmp_path / "wrong.h5")}}
    results, trial = optimised(setup, {"parameters": ["jastrow", "csf"]}, tmp_path / "run")
    assert_near(results["energy"], -14.666, 4e-4, 1e-3)
    ratios = abs(trial.expansion.weights[1:] / trial.expansion.weights[0])
    assert 0.14 < ratios.mean() < 0.18  # CASSCF alone has 0.19


def test_reconfiguration_lowers_the_energy_with_many_parameters():
    results = run(
        H2, {"optimize": {"method": "reconfiguration", "parameters": ["jastrow", "orbitals"]}}, VMC
    )
    assert_near(results["energy"], -1.1735, 4e-4, 1.5e-3)


def test_a_share_of_the_variance_lowers_the_variance():
    setup = molecule("Be", "cc-pvtz", "two_body")
    plain, mixed = (
        run(setup, {"optimize": {"variance_share": q}}, VMC)["stages"][1]["variance"]
        for q in (0, 0.9)
    )
    gap = difference(plain, mixed)
    assert gap["value"] > 5 * gap["error"]


def test_parameters_with_no_effect_stay_put(tmp_path):
    """H2 has no pair of like spins."""
    results, trial = optimised(H2, {"samples": 50000}, tmp_path)
    like, unlike = trial.jastrow["electron_electron"].parameters
    assert (like == 0).all() and np.abs(unlike).max() > 1e-3
    assert_near(results["energy"], -1.1735, 3e-4, 1e-3)


def test_fewer_samples_than_parameters_do_no_harm():
    setup = molecule("Be", "cc-pvtz")
    stages = VMC, {"optimize": {"walkers": 16, "samples": 32, "iterations": 8}}, VMC
    before, optimisation, after = run(setup, *stages)["stages"]
    assert optimisation["parameters"] > 32
    gap = difference(after["energy"], before["energy"])
    assert gap["value"] < 3 * gap["error"] < 0.006


@pytest.mark.parametrize("least", [[2160], [720, 2160, 2160], [720, 720, 720, 2160, 2160]])
def test_the_last_of_a_few_iterations_reach_the_samples(least):
    stage = {"optimize": {"walkers": 16, "samples": 2160, "iterations": len(least)}}
    found = [iteration["samples"] for iteration in run(H2, stage)["stages"][0]["iterations"]]
    assert (found[0], found[-2:]) == (least[0], least[-2:])
    assert np.all(np.array(found) >= least)


def test_twenty_more_iterations_from_the_optimum_do_no_harm():
    more = {"optimize": {"iterations": 20, "samples": 30000}}
    _, before, _, after = run(H2, {"optimize": {}}, VMC, more, VMC)["stages"]
    assert_near(difference(after["energy"], before["energy"]), 0, 2.5e-4)


def test_a_wave_function_without_the_parameters_asked_for_is_refused():
    with pytest.raises(InputError, match=r"stages\[0\].optimize.parameters.*virtual orbitals"):
        run(one_slater_function("He", 2.0), {"optimize": {"parameters": ["orbitals"]}})
