"""The validation's own machinery: its comparisons, its stored results and its page."""

import importlib
import shutil

import pytest

from pyqmc_mpi.statistics import Estimate
from support.launch import ROOT
from validation import page, store, vmc, worker
from validation.rows import CannotRunError, Row, near


def test_a_comparison_counts_both_error_bars_and_caps_its_own():
    ours = {"value": 1.0, "error": 0.03}
    assert near("", ours, Estimate(1.14, 0.04), 0.03).passed
    assert not near("", ours, Estimate(1.16, 0.04), 0.03).passed
    assert not near("", ours, 1.14, 0.03).passed
    assert not near("", ours, 1.0, 0.02).passed


def test_a_check_without_its_data_says_that_it_did_not_run(monkeypatch, tmp_path):
    monkeypatch.setattr(vmc, "DATA", tmp_path / "absent")
    with pytest.raises(CannotRunError, match="sto_atoms"):
        worker.perform("vmc.slater_atoms")


def test_a_check_with_no_rows_did_not_run(monkeypatch):
    monkeypatch.setattr(vmc, "manifest", lambda folder: [])
    with pytest.raises(CannotRunError, match="nothing to check"):
        worker.perform("vmc.slater_atoms")


def test_the_page_shows_failures_gaps_and_older_results(tmp_path):
    store.save("dmc.lih", store.Result([Row("LiH", "1", "2", False)], 5, "abc", "old"), tmp_path)
    store.save("dmc.li2", store.Result([Row("Li2", "1", "1", True)], 7, "def", "new"), tmp_path)
    text = page.page("new", tmp_path)
    assert "| LiH | 1 | 2 | **FAILED** | `dmc.lih`, abc, 5 |" in text
    assert "| Li2 | 1 | 1 | ok | `dmc.li2`, def, 7 |" in text
    assert "| **NOT RUN** | `dmc.pure` |" in text
    assert text.endswith("last ran:\n\n`dmc.lih`.\n")


def test_the_page_speaks_of_changed_code_only_if_a_result_is_older(tmp_path):
    store.save("dmc.li2", store.Result([Row("Li2", "1", "1", True)], 7, "def", "new"), tmp_path)
    assert "has changed since" not in page.page("new", tmp_path)
    assert "has changed since" in page.page("newer", tmp_path)


def test_a_mean_deviation_needs_all_its_rows(tmp_path):
    for name, measured in ("water", "7.20(4)"), ("formaldehyde", "7.45(4)"), ("nitrogen", "7.4(1)"):
        assert "limit is 0.1, is **NOT KNOWN**" in page.page("new", tmp_path)
        row = Row(name, "7.3, within 0.2", measured, True)
        store.save(f"excited.{name}", store.Result([row], 5, "abc", "new"), tmp_path)
    assert "of the 3 is 0.12, which **FAILS** the limit of 0.1" in page.page("new", tmp_path)


def test_the_kernels_change_with_their_code_and_not_with_their_comments(tmp_path):
    shutil.copytree(ROOT / "pyqmc_mpi" / "dmc", tmp_path / "dmc")
    path = tmp_path / "dmc" / "propagator.py"
    before = store.kernel_digest(tmp_path)
    path.write_text(path.read_text().replace("One step", "A step").replace("# Reweight", "# Weigh"))
    assert store.kernel_digest(tmp_path) == before
    path.write_text(path.read_text().replace("0.5 *", "0.6 *"))
    assert store.kernel_digest(tmp_path) != before


def test_the_page_is_current():
    current = page.page(store.kernel_digest())
    assert page.PAGE.read_text(encoding="utf-8") == current, "run: make validate ARGS=--page"


@pytest.mark.parametrize("name", page.check_names())
def test_every_check_on_the_page_exists(name):
    module, function = name.split(".")
    assert callable(getattr(importlib.import_module(f"validation.{module}"), function))
