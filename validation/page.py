"""Writes docs/validation.md from page.md, in which {{ names }} stands for their table.

[[ limit names ]] stands for a sentence on the mean absolute deviation of their rows.
"""

import re
from pathlib import Path

from pyqmc_mpi.statistics import Estimate
from support.launch import ROOT
from validation import checks, store

PAGE = ROOT / "docs" / "validation.md"
HEADING = "| | Expected | Measured | | Name, tier, commit, seconds |\n|---|---|---|---|---|"
_TEMPLATE = Path(__file__).with_name("page.md").read_text(encoding="utf-8")
_TABLE = re.compile(r"\{\{(.*?)\}\}", re.DOTALL)
_MEAN = re.compile(r"\[\[ ([\d.]+)(.*?)\]\]", re.DOTALL)
_REFERENCE_DIGITS = 7


def names():
    """Every check and benchmark is on the page, so this is the list of them."""
    return [name for table in _TABLE.findall(_TEMPLATE) for name in table.split()]


def page():
    return _TABLE.sub(_table, _MEAN.sub(_mean_deviation, _TEMPLATE))


def write_page():
    PAGE.write_text(page(), encoding="utf-8")


def _table(match):
    lines = [line for name in match[1].split() for line in table_lines(name, store.load(name))]
    return "\n".join([HEADING, *lines])


def table_lines(name, result):
    tier = "check" if name in checks.CHECKS else "benchmark"
    if result is None:
        return [f"| | | | **NOT RUN** | `{name}`, {tier} |"]
    if checks.is_stale(name, result):
        tier = "**stale** check"
    origin = f"`{name}`, {tier}, {result.commit}, {result.seconds:.0f}"
    return [
        f"| {row.check} | {_expected(row)} | {_measured(row)} | {_verdict(row)} | "
        f"{'' if k else origin} |"
        for k, row in enumerate(result.rows)
    ]


def _verdict(row):
    if row.passed is False:
        return "**FAILED**"
    return f"limit: {row.limit}" if row.limit else "ok" if row.passed else ""


def _expected(row):
    digits = max(row.digits, _REFERENCE_DIGITS)
    parts = []
    if row.expected is not None:
        allowance = f" ± {row.allowance:g}" if row.allowance else ""
        parts.append(_number(row.expected, row.expected_error, digits) + allowance)
    if row.tolerance is not None:
        parts.append(f"within {row.tolerance:g}")
    low, high = (x if x is None else f"{x:.{digits}g}" for x in (row.at_least, row.at_most))
    if low and high:
        parts.append(f"{low} to {high}")
    elif low or high:
        parts.append(f"at least {low}" if low else f"at most {high}")
    if row.sigmas:
        parts.append(f"{row.sigmas} errors or more from 0")
    return ", ".join(parts)


def _measured(row):
    parts = [] if row.value is None else [_number(row.value, row.error, row.digits)]
    parts += [f"{label}: {_note(note, row.digits)}" for label, note in (row.notes or {}).items()]
    return "; ".join(parts)


def _note(note, digits):
    if isinstance(note, list):
        return ", ".join(_note(one, digits) for one in note)
    if isinstance(note, dict):
        return _number(note["value"], note["error"], digits)
    return _number(note, None, digits)


def _number(value, error, digits):
    if error is not None:
        return str(Estimate(value, error))
    return str(value) if isinstance(value, int) else f"{value:z.{digits}g}"


def _mean_deviation(match):
    limit = float(match[1])
    results = [store.load(name) for name in match[2].split()]
    rows = [row for result in results if result for row in result.rows]
    if None in results or any(row.expected is None for row in rows):
        return f"The mean absolute deviation, which may be {limit:g}, is **NOT KNOWN** yet."
    mean = sum(abs(row.value - row.expected) for row in rows) / len(rows)
    verdict = "within" if mean <= limit else "which **FAILS**"
    return f"The mean absolute deviation of the {len(rows)} is {mean:.2g}, {verdict} {limit:g}."
