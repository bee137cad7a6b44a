"""The validation's own machinery: its comparisons, its stored results and its page."""

import importlib
import shutil

import numpy as np
import pytest

from pyqmc_mpi.statistics import Estimate
from validation import checks, page, store, vmc, worker
from validation.fingerprints import record
from validation.fingerprints.catalog import FINGERPRINTS
from validation.rows import CannotRunError, Row, bounded, near, within

ESTIMATE = {"value": 1.0, "error": 0.03}


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Stores rows as a result that is current, among no others and with fingerprints of its own."""
    monkeypatch.setattr(store, "FOLDER", tmp_path)
    monkeypatch.setattr(record, "FOLDER", shutil.copytree(record.FOLDER, tmp_path / "accepted"))
    return lambda name, *rows: store.save(name, store.Result(rows, 5, "abc", checks.digests(name)))


def test_a_comparison_counts_both_error_bars_and_caps_its_own():
    assert near("", ESTIMATE, Estimate(1.14, 0.04), 0.03).passed
    assert not near("", ESTIMATE, Estimate(1.16, 0.04), 0.03).passed
    assert not near("", ESTIMATE, 1.14, 0.03).passed
    assert not near("", ESTIMATE, 1.0, 0.02).passed


def test_bounds_hold_on_both_sides():
    assert [bounded("", x, 0, 2).passed for x in (-1, 1, 3)] == [False, True, False]
    assert not bounded("", 1, 0, 2, also=False).passed


def test_a_check_without_its_data_says_that_it_did_not_run(monkeypatch, tmp_path):
    monkeypatch.setattr(vmc, "DATA", tmp_path / "absent")
    with pytest.raises(CannotRunError, match="sto_atoms"):
        worker.perform("vmc.slater_atoms")


def test_a_check_with_no_rows_did_not_run(monkeypatch):
    monkeypatch.setattr(vmc, "manifest", lambda folder: [])
    with pytest.raises(CannotRunError, match="nothing to check"):
        worker.perform("vmc.slater_atoms")


def test_numpy_numbers_are_stored_with_all_their_digits(save, monkeypatch):
    row = bounded("T_c", np.float64(4 / 3), at_most=1, notes={"steps": np.int64(7)})
    monkeypatch.setattr(vmc, "li2", lambda: [row])
    store.save("vmc.li2", worker.perform("vmc.li2"))
    result = store.load("vmc.li2")
    assert result.rows == [row]
    assert result.failed
    assert not checks.is_stale("vmc.li2", result)


def test_a_check_is_due_if_it_failed_or_one_of_its_own_fingerprints_has_moved(save):
    for name in page.names():
        save(name, Row(name, passed=name not in ("dmc.lih", "chemistry.cn")))
    assert set(checks.due()) == {"dmc.lih"}
    record.accept("gas.optimize", {"gain": [1.0]})
    assert set(checks.due()) == {"dmc.lih", "periodic.gas_14"}


def test_the_page_shows_failures_limits_gaps_and_stale_checks(save):
    save("dmc.lih", near("LiH", ESTIMATE, Estimate(2, 0.2), 1, 0.1, notes={"bare": [ESTIMATE, 3]}))
    save("dmc.li2", within("Li2", ESTIMATE, 1.1, 0.2, 1))
    save("chemistry.o2", bounded("O2", 1.0, at_most=2, limit="fixed nodes"))
    record.accept("slater.dmc", {"energy": [1.0]})
    text = page.page()
    failure = "| LiH | 2.0(2) ± 0.1 | 1.00(3); bare: 1.00(3), 3 | **FAILED** | `dmc.lih`, check,"
    assert failure in text
    assert "| Li2 | 1.1, within 0.2 | 1.00(3) | ok | `dmc.li2`, **stale** check, abc, 5 |" in text
    assert "| O2 | at most 2 | 1 | limit: fixed nodes | `chemistry.o2`, benchmark, abc, 5 |" in text
    assert "| **NOT RUN** | `dmc.pure`, check |" in text


def test_a_mean_deviation_needs_all_its_rows(save):
    for name, value in ("water", 7.2), ("formaldehyde", 7.45), ("nitrogen", 7.4):
        assert "may be 0.1, is **NOT KNOWN**" in page.page()
        save(f"excited.{name}", Row(name, True, value, expected=7.3))
    assert "of the 3 is 0.12, which **FAILS** 0.1" in page.page()


def test_the_page_is_current():
    assert page.PAGE.read_text(encoding="utf-8") == page.page(), "run: make validate ARGS=--page"


def test_every_name_on_the_page_is_a_function():
    for module, function in (name.split(".") for name in page.names()):
        assert callable(getattr(importlib.import_module(f"validation.{module}"), function))


def test_every_stored_result_and_every_check_is_on_the_page():
    assert {path.stem for path in store.FOLDER.glob("*.json")} | set(checks.CHECKS) <= {
        *page.names()
    }


def test_the_checks_depend_on_fingerprints_that_exist():
    assert set().union(*checks.CHECKS.values()) <= set(FINGERPRINTS)
    assert {path.stem for path in record.FOLDER.glob("*.json")} == set(FINGERPRINTS)


def test_the_checks_take_about_an_hour_on_two_cores():
    results = filter(None, map(store.load, checks.CHECKS))
    assert sum(result.seconds for result in results) / 2 <= 75 * 60
