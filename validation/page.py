"""Writes docs/validation.md from page.md, in which {{ names of checks }} stands for their table.

[[ limit names ]] stands for a sentence on the mean absolute deviation of their rows.
"""

import re
import textwrap
from pathlib import Path

from support.launch import ROOT
from validation import store

PAGE = ROOT / "docs" / "validation.md"
HEADING = "| Check | Expected | Measured | | Name, commit, seconds |\n|---|---|---|---|---|"
_TEMPLATE = Path(__file__).with_name("page.md").read_text(encoding="utf-8")
_TABLE = re.compile(r"\{\{(.*?)\}\}", re.DOTALL)
_MEAN = re.compile(r"\[\[ ([\d.]+)(.*?)\]\]", re.DOTALL)
_OLDER = "<!-- older than the kernels -->"


def check_names():
    """Every check is on the page, so this is the list of them."""
    return [name for names in _TABLE.findall(_TEMPLATE) for name in names.split()]


def table_lines(name, result):
    if result is None:
        return [f"| | | | **NOT RUN** | `{name}` |"]
    lines = []
    for row in result.rows:
        verdict = "ok" if row.passed else "**FAILED**"
        origin = "" if lines else f"`{name}`, {result.commit}, {result.seconds:.0f}"
        lines.append(f"| {row.check} | {row.expected} | {row.measured} | {verdict} | {origin} |")
    return lines


def page(kernels, folder=store.FOLDER):
    """`kernels` is the present `store.kernel_digest`."""
    results = {name: store.load(name, folder) for name in check_names()}

    def table(match):
        lines = [line for name in match[1].split() for line in table_lines(name, results[name])]
        return "\n".join([HEADING, *lines])

    def mean(match):
        return _mean_deviation([results[name] for name in match[2].split()], float(match[1]))

    older = [name for name, result in results.items() if result and result.kernels != kernels]
    return _TABLE.sub(table, _MEAN.sub(mean, _TEMPLATE)).replace(_OLDER, _list_of(older))


def _mean_deviation(results, limit):
    """Of rows that `within` made."""
    rows = [row for result in results if result for row in result.rows]
    if None in results or not all(", within" in row.expected for row in rows):
        return f"The mean absolute deviation, whose limit is {limit:g}, is **NOT KNOWN** yet."
    deviations = [float(r.measured.split("(")[0]) - float(r.expected.split(",")[0]) for r in rows]
    mean = sum(map(abs, deviations)) / len(rows)
    verdict = "within" if mean <= limit else "which **FAILS**"
    found = f"The mean absolute deviation of the {len(rows)} is {mean:.2g}"
    return f"{found}, {verdict} the limit of {limit:g}."


def _list_of(older):
    if not older:
        return "None: every result on this page is from the present kernels."
    names = textwrap.fill(", ".join(f"`{name}`" for name in older) + ".", 100)
    cause = "The code that moves and measures the walkers has changed since these checks last ran:"
    return f"{cause}\n\n{names}"


def write_page():
    PAGE.write_text(page(store.kernel_digest()), encoding="utf-8")
