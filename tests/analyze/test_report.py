"""The page, and the numbers that its plots draw."""

import base64
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from pyqmc_mpi.analyze.canvas import MOST_POINTS
from pyqmc_mpi.analyze.page import report_page
from pyqmc_mpi.analyze.sections import sections
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.results.summary import Summary

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
MARKUP = r"<script src='x'>&amp;</pre>$\frac{$"
DMC = "DMC, step 0.1, 64 walkers"


class Page(HTMLParser):
    def __init__(self, tree, folder="run", discard=None):
        super().__init__()
        self.tags = []
        self.text = []
        self.feed(report_page([Summary(tree, discard, Path(folder))]).encode().decode())
        self.images = {found["alt"]: found["src"] for tag, found in self.tags if tag == "img"}

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text.append(data)


def draw(tree, heading, name, discard=None):
    axes = Figure().add_subplot()
    dict(sections(Summary(tree, discard)))[heading][name](axes)
    return axes


def labelled(axes, start):
    (artist,) = (a for a in axes.get_children() if str(a.get_label()).startswith(start))
    return artist


def test_the_page_holds_every_plot_and_loads_nothing(tree):
    with matplotlib.rc_context({"text.usetex": True}):  # a user's settings must not reach it
        page = Page(tree)
    series = ["energy trace", "blocking curve", "radial density", "pair density"]
    series += ["slice of the density"]
    assert set(page.images) == {
        "Optimisation: energy by iteration",
        "Optimisation: variance by iteration",
        "DMC, zero time step: extrapolation",
        *(f"VMC: {name}" for name in series),
        *(f"DMC, step {t}, 64 walkers: {n}" for t in (0.2, 0.1) for n in [*series, "population"]),
    }
    for source in page.images.values():
        head, _, data = source.partition(",")
        assert head == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(data)).tag.endswith("svg")
    assert not any(tag != "img" and found.keys() & {"src", "href"} for tag, found in page.tags)
    assert any("two points cannot show" in text for text in page.text)


def test_users_text_stays_text(tree):
    tree["stages"] = tree["stages"][:1]
    tree["status"] = "stopped"
    tree |= {"text": f"input {MARKUP}", "warnings": [f"doubt {MARKUP}"], "description": MARKUP}
    page = Page(tree, folder=f"{MARKUP}\udcff")
    assert not any(tag == "script" for tag, _ in page.tags)
    assert page.text.count(tree["resolved"]["title"]) == 2  # the tab, and the heading
    assert {f"input {MARKUP}", f"doubt {MARKUP}"} <= set(page.text)
    assert any(text.startswith(MARKUP + r"\udcff, seed 1") for text in page.text)
    assert not any(tag == "details" for tag, _ in page.tags[: page.tags.index(("li", {}))])


def test_a_series_in_its_warm_up_is_drawn(tree):
    tree["status"] = "running"
    tree["stages"] = tree["stages"][2:]
    tree["stages"][0]["series"] = [tree["stages"][0]["series"][1] | {"warm": False}]
    assert list(Page(tree).images) == [
        f"{DMC}: still warming up: {name}" for name in ("energy trace", "population")
    ]


def test_a_single_step_is_enough_for_a_page(tree):
    tree["status"] = "stopped"
    tree["stages"] = tree["stages"][:2]
    page = Page(tree, discard=0.9999)
    assert "VMC: blocking curve" in page.images and any("(?)" in text for text in page.text)


def test_a_long_trace_is_thinned_but_keeps_a_spike(tree):
    record = tree["stages"][1]["series"][0]
    record["series"] = np.tile(record["series"], (100, 1))
    record["series"][50_001, column.ENERGY] -= 1e3 * 64
    steps, energies = draw(tree, "VMC", "energy trace").lines[0].get_data()
    assert MOST_POINTS / 2 < len(steps) <= MOST_POINTS
    assert energies.min() < -3 and steps[energies.argmin()] == pytest.approx(50_001, abs=250)


def test_the_cuts_are_marked_where_they_fall(tree):
    axes = draw(tree, "VMC", "energy trace", 0.5)
    warmup = tree["stages"][1]["series"][0]["warmup"]
    for name, span in ("warm-up", (0, warmup)), ("discarded", (warmup, warmup + 405)):
        extent = labelled(axes, name).get_window_extent().transformed(axes.transData.inverted())
        assert tuple(extent.intervalx) == pytest.approx(span, abs=0.6)


def test_the_marked_level_is_the_reported_one(tree):
    entry = Summary(tree).results()["stages"][1]
    ((length, error),) = labelled(draw(tree, "VMC", "blocking curve"), "chosen").get_xydata()
    assert (length, error / 1e3) == pytest.approx((entry["block_length"], entry["energy"]["error"]))


@pytest.mark.parametrize("variable", ["timestep", "inverse_walkers"])
def test_the_fitted_line_meets_the_answer_and_the_points(tree, variable):
    heading = "DMC, zero time step"
    last = 0.1
    if variable == "inverse_walkers":
        tree["stages"][2]["series"][1] |= {"walkers": 128, "timestep": 0.2}
        heading = "DMC, infinite population"
        last = 1 / 128
    line = labelled(draw(tree, heading, "extrapolation"), "straight")
    summary = Summary(tree)
    expected = [summary.answer.energy.value, summary.answer.energies[-1].value]
    assert np.interp([0, last], *line.get_data()) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("name", "count"), [("radial density", 2), ("pair density", 1)])
def test_the_area_under_a_density_counts_the_particles(tree, name, count):
    radius, density = labelled(draw(tree, DMC, name), "mixed").get_data()
    assert density.sum() * (radius[1] - radius[0]) == pytest.approx(count, abs=0.005)


def test_the_slice_lies_on_the_molecule(tree):
    axes = draw(tree, "VMC", "slice of the density")
    values = axes.images[0].get_array()
    (left, right, bottom, top) = axes.images[0].get_extent()
    y = np.arange(left + 0.25, right, 0.5)
    z = np.arange(bottom + 0.25, top, 0.5)
    assert (axes.get_xlabel()[0], axes.get_ylabel()[0]) == ("y", "z")
    assert values.shape == (len(z), len(y)) and len(z) != len(y)
    centre = np.average(y, weights=values.sum(axis=0)), np.average(z, weights=values.sum(axis=1))
    assert centre == pytest.approx((2.4, 3.55), abs=0.25)
