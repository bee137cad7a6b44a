"""The examples in inputs/ are valid, state their costs, and show all that can be computed."""

import re

import pytest
import yaml

from pyqmc_mpi.input import read_input
from pyqmc_mpi.input.compute import JOB_KINDS
from support.launch import ROOT

EXAMPLES = sorted(ROOT.glob("inputs/**/*.yaml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_is_valid_and_states_its_cost(path):
    assert read_input(path).warnings == ()
    assert re.search(r"^# Cost: about [\d.]+ core-", path.read_text(), re.MULTILINE)


def test_each_compute_has_an_example_and_so_have_a_solid_and_the_gas():
    assert {read_input(path).settings.compute for path in EXAMPLES} == set(JOB_KINDS)
    keys = {key for path in EXAMPLES for key in yaml.safe_load(path.read_text())["system"]}
    assert keys >= {"lattice", "electron_gas"}


def test_the_tutorial_lists_every_example():
    listed = set(re.findall(r"`(\w+)/?`", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")))
    assert {path.relative_to(ROOT / "inputs").parts[0].split(".")[0] for path in EXAMPLES} <= listed
