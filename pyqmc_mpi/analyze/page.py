"""The HTML report: one file that loads nothing and runs nothing."""

import html
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from pyqmc_mpi.analyze.canvas import Panel, draw, picture
from pyqmc_mpi.analyze.sections import sections
from pyqmc_mpi.input.dump import to_yaml
from pyqmc_mpi.results.report import Report, Table
from pyqmc_mpi.results.run_report import run_report
from pyqmc_mpi.results.summary import Summary

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2126; background: white;
 max-width: 74rem; margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: 2rem 0 .2rem }
h2 { font-size: 1.1rem; margin: 1.8rem 0 .6rem; border-bottom: 1px solid #d5dae0;
 break-after: avoid }
.facts { color: #56606a; margin: .1rem 0 }
.answer, .warnings { padding: .7rem 1rem; margin: 1rem 0; border-left: 5px solid }
.answer { font-size: 1.25rem; font-weight: 600; background: #e8f2f9; border-color: #0072b2 }
.warnings { background: #fdf0e4; border-color: #d55e00 }
ul { margin: .3rem 0; padding-left: 1.2rem }
.table { overflow-x: auto; margin-bottom: .8rem }
table { border-collapse: collapse; white-space: nowrap; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem 1.4rem .25rem .4rem }
tr:nth-child(even), pre { background: #f4f6f8 }
pre { padding: .8rem; white-space: pre-wrap; font-size: 13px }
summary { cursor: pointer; margin: .4rem 0 }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(20rem, 1fr)); gap: .6rem }
img { width: 100% }
</style>"""


def report_page(runs: Sequence[Summary], whole: Report | None = None) -> str:
    """`whole` is what the `runs` give together."""
    parts = [_HEAD, _text("title", (whole or run_report(runs[0])).title)]
    if whole:
        parts += [*_overview(whole), *_input(whole.input)]
    for run in runs:
        report = run_report(run)
        plots = [part for section in sections(run) for part in _panels(*section)]
        parts += [*_overview(report), *plots, *_input(report.input)]
        parts += ["<details><summary>With every default and choice written out</summary>"]
        parts += [_text("pre", to_yaml(run.tree["resolved"])), "</details>"]
    return "\n".join([*parts, "</html>\n"])


def _overview(report: Report) -> list[str]:
    parts = [_text("h1", report.title), *(_text("p", fact, "facts") for fact in report.facts)]
    parts += [_text("p", report.conclusion, "answer"), _warnings(report.warnings)]
    parts += [*map(_table, report.tables), _list(report.notes)]
    for heading, plot in report.plots.items():
        parts += _panels(heading, {plot.title: partial(draw, plot)})
    return parts


def _panels(heading: str, panels: Mapping[str, Panel]) -> list[str]:
    images = (
        f'<img alt="{_escape(f"{heading}: {name}")}" src="{picture(panel)}">'
        for name, panel in panels.items()
    )
    return [_text("h2", heading), '<div class="plots">', *images, "</div>"]


def _input(text: str) -> list[str]:
    return [_text("h2", "Input"), _text("pre", text)] if text else []


def _escape(text: str) -> str:
    """All text reaches the page through here. A path may hold bytes that are not UTF-8."""
    return html.escape(text.encode(errors="backslashreplace").decode())


def _text(tag: str, text: str, kind: str = "") -> str:
    return (f'<{tag} class="{kind}">' if kind else f"<{tag}>") + f"{_escape(text)}</{tag}>"


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(_text('li', item) for item in items)}</ul>"


def _warnings(items: list[str]) -> str:
    return f'<div class="warnings"><strong>Warnings</strong>{_list(items)}</div>' if items else ""


def _table(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(_text(tag, cell) for cell in cells)}</tr>\n"

    body = line("th", table[0]) + "".join(line("td", row) for row in table[1:])
    return f'<div class="table"><table>\n{body}</table></div>'
