"""The HTML report: one file that loads nothing and runs nothing."""

import html
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from pyqmc_mpi.analyze import difference
from pyqmc_mpi.analyze.canvas import Panel, picture
from pyqmc_mpi.analyze.runs import JobSummary, Run
from pyqmc_mpi.analyze.sections import sections
from pyqmc_mpi.analyze.stage_plots import extrapolation, search_forces
from pyqmc_mpi.input.dump import to_yaml
from pyqmc_mpi.results import table
from pyqmc_mpi.results.difference_job import parts_of_text
from pyqmc_mpi.results.geometry import table as geometry_table
from pyqmc_mpi.results.geometry.summary import GeometrySummary
from pyqmc_mpi.results.reaction_summary import ReactionSummary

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


def report_page(runs: list[Run], whole: difference.Difference | JobSummary | None = None) -> str:
    """`whole` is what the `runs` give together."""
    parts = [_HEAD]
    if isinstance(whole, ReactionSummary):
        parts += _reaction(whole)
    elif isinstance(whole, GeometrySummary):
        parts += _search(whole)
    elif whole:
        parts += [_text("title", whole.equation), _text("h1", whole.equation)]
        parts += [_text("p", whole.in_all_units, "answer"), _warnings(whole.warnings)]
        parts += [_table(difference.HEADINGS, whole.rows)]
    else:
        parts += [_text("title", runs[0].title)]
    for run in runs:
        parts += [*_overview(run), *_plots(run), *_input(run)]
    return "\n".join([*parts, "</html>\n"])


def _reaction(summary: ReactionSummary) -> list[str]:
    reaction = summary.reaction
    title = reaction.title or reaction.equation
    parts = [_text("title", title), _text("h1", title)]
    parts += [_text("p", f"{reaction.equation}, seed {reaction.seed}", "facts")]
    tables, notes, conclusion = parts_of_text(summary)
    parts += [_text("p", conclusion, "answer"), _warnings(summary.warnings)]
    parts += [*(_table(rows[0], rows[1:]) for rows in tables), _list(notes)]
    for fit in summary.fits() if summary.is_finished else ():
        points = [{"energy": energy} for energy in fit["differences"]]
        whole = "The average" if reaction.compute == "energy" else "The difference"
        heading = f"The gap to {fit['state']}" if "state" in fit else whole
        parts += _panels(heading, {"Extrapolation": partial(extrapolation, fit, points)})
    return [*parts, _text("h2", "Input"), _text("pre", reaction.text)]


def _search(summary: GeometrySummary) -> list[str]:
    search = summary.search
    title = search.title or "Equilibrium geometry"
    parts = [_text("title", title), _text("h1", title), _text("p", f"Seed {search.seed}", "facts")]
    parts += [_text("p", geometry_table.conclusion(summary), "answer"), _warnings(summary.warnings)]
    parts += [_table(rows[0], rows[1:]) for rows in geometry_table.tables(summary)]
    if summary.newton_steps:
        parts += _panels("The search", {"forces by step": partial(search_forces, summary)})
    return [*parts, _text("h2", "Input"), _text("pre", search.text)]


def _overview(run: Run) -> list[str]:
    summary = run.summary
    tree = run.summary.tree
    system = run.summary.system
    facts = [
        f"{run.species}, {system.up} up and {system.down} down electrons. {tree['description']}",
        f"{run.folder}, seed {tree['resolved']['seed']}, pyqmc_mpi {tree['version']}. {run.remark}",
    ]
    if tree["state"]:
        facts.insert(1, f"Electronic state: {tree['state']['description']}")
    if selected := table.selected_ci_text(tree["state"]):
        facts.insert(1, selected)
    parts = [_text("h1", run.title), *(_text("p", fact, "facts") for fact in facts)]
    parts += [_text("p", table.conclusion(summary), "answer"), _warnings(summary.all_warnings)]
    if summary.entries:
        parts += [_text("h2", "Summary, in hartree")]
        parts += [_table(table.HEADINGS, table.table_rows(summary)), _list(table.notes(summary))]
    if rows := table.observable_rows(summary):
        parts += [_text("h2", "Observables, in atomic units")]
        parts += [_table(part[0], part[1:]) for part in rows]
    return parts


def _plots(run: Run) -> list[str]:
    return [part for section in sections(run.summary) for part in _panels(*section)]


def _panels(heading: str, panels: Mapping[str, Panel]) -> list[str]:
    images = (
        f'<img alt="{_escape(f"{heading}: {name}")}" src="{picture(panel)}">'
        for name, panel in panels.items()
    )
    return [_text("h2", heading), '<div class="plots">', *images, "</div>"]


def _input(run: Run) -> list[str]:
    tree = run.summary.tree
    return [
        _text("h2", "Input"),
        _text("pre", tree["text"]),
        "<details><summary>With every default and choice written out</summary>",
        _text("pre", to_yaml(tree["resolved"])),
        "</details>",
    ]


def _escape(text: str) -> str:
    """All text reaches the page through here. A path may hold bytes that are not UTF-8."""
    return html.escape(text.encode(errors="backslashreplace").decode())


def _text(tag: str, text: str, kind: str = "") -> str:
    return (f'<{tag} class="{kind}">' if kind else f"<{tag}>") + f"{_escape(text)}</{tag}>"


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(_text('li', item) for item in items)}</ul>"


def _warnings(items: list[str]) -> str:
    return f'<div class="warnings"><strong>Warnings</strong>{_list(items)}</div>' if items else ""


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(_text(tag, cell) for cell in cells)}</tr>\n"

    body = line("th", headings) + "".join(line("td", row) for row in rows)
    return f'<div class="table"><table>\n{body}</table></div>'
