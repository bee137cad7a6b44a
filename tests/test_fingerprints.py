"""Every feature gives the numbers that it gave: see docs/validation.md."""

import pytest

from pyqmc_mpi.storage.trial_file import read_trial, write_trial
from support.cases import shaken
from validation.fingerprints import functions, record
from validation.fingerprints.catalog import FINGERPRINTS


def moved(name):
    fingerprint = FINGERPRINTS[name]
    return record.moved(fingerprint.take(), record.accepted(name), fingerprint.tolerance)


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_fingerprint(name):
    assert not moved(name), "if that is meant, run: make validate ARGS=--accept"


@pytest.mark.parametrize("name", ["ecp.values", "ecp.dmc", "ecp.optimize", "gas.dmc"])
@pytest.mark.parametrize(("change", "moves"), [(1e-14, False), (1e-3, True)])
def test_another_function_moves_it_and_rounding_does_not(
    name, change, moves, tmp_path, monkeypatch
):
    function = name.split(".")[0]
    trial = read_trial(functions.path_of(function))
    monkeypatch.setattr(functions, "FOLDER", tmp_path)
    write_trial(functions.path_of(function), shaken(trial, change))
    assert bool(moved(name)) == moves


def test_a_quantity_that_is_lost_or_not_finite_has_moved_and_a_new_one_has_not():
    before = {"energy": [1.0, 0.1]}
    assert not record.moved(before | {"stress": [2.0]}, before, 1e-7)
    for numbers in {}, {"energy": [1.0]}, {"energy": [1.0, float("nan")]}:
        assert record.moved(numbers, before, 1e-7) == ["energy"]
    assert record.moved(before, {}, 1e-7)
