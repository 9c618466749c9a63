"""A report as one HTML file that needs no network, and as a notebook's output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from qnet.loading.document import variant
from qnet.model.errors import ModelError
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.model.sections import Deadlock
from qnet.model.text import listed
from qnet.planning.load_curve import LoadCurve, curve_by_method
from qnet.reports.diagram import diagram_source
from qnet.reports.figure_cells import figure_cell
from qnet.reports.headlines import Headlines, headlines
from qnet.reports.html_parts import HtmlPart, Pictures, asset, document, fragment, picture
from qnet.reports.page import Cell, Facts, Heading, Paragraph, Part, Table, Text
from qnet.reports.period_table import PERIODS
from qnet.reports.rendering import render_diagram
from qnet.reports.result_page import CAVEATS, result_page
from qnet.reports.result_plots import latency_plot, load_plot
from qnet.reports.timeline_focus import misses, never_clears
from qnet.reports.timeline_page import WHOLE
from qnet.reports.timeline_plot import timeline_plot
from qnet.reports.timeline_times import period_list
from qnet.solving.solve import Solver
from qnet.solving.verdicts import Verdict, judge

_MOST_SCENARIOS = 30


class Halves(NamedTuple):
    """What stands above the plots of a page, and what below them."""

    head: list[HtmlPart]
    rest: list[HtmlPart]


def laid_out(
    model: Model,
    result: Result,
    page: Sequence[Part],
    figures: Headlines,
    draw: Callable[[str], bytes] | None = None,
) -> Halves:
    """The page with its headlines and its diagram. ``draw`` turns DOT into SVG.

    A timeline has its plot above its periods, and its diagram with the figures of the whole.
    """
    parts: list[HtmlPart] = list(page)
    tables = (index for index, part in enumerate(parts) if isinstance(part, Table))
    headings = [index for index, part in enumerate(parts) if isinstance(part, Heading)]
    # A deadlock has no table, and its diagram comes before the first heading.
    at = page.index(WHOLE) + 2 if result.periods else next(tables, None) or next(iter(headings), len(page))
    parts.insert(at, _diagram(model, result, draw))
    end = (
        page.index(PERIODS)
        if result.periods
        else next((index for index in headings if index >= at), len(page)) + 1
    )
    head, rest = parts[:end], parts[end:]
    facts = next((index for index, part in enumerate(head[:at]) if isinstance(part, Facts)), None)
    if facts is not None and isinstance(stated := head[facts], Facts):
        # The facts of a timeline say more than its headlines of the same name.
        shown = set() if result.periods else {one.label for one in figures.items}
        scope = [Paragraph(Cell("Over the whole timeline:", "dim"))] if result.periods else []
        head[facts : facts + 1] = [
            *scope,
            figures,
            Facts([row for row in stated.rows if row[0] not in shown]),
        ]
    else:
        head.insert(min(at, end), figures)
    if model.description:
        head.insert(1, Paragraph(model.description))
    return Halves(head, rest)


def _diagram(model: Model, result: Result, draw: Callable[[str], bytes] | None) -> HtmlPart:
    source = diagram_source(model, result)
    try:
        svg = draw(source) if draw else render_diagram(source, "svg", "the diagram")
    except ModelError as error:
        return Paragraph(Cell(f"There is no diagram: {error.problems[0].message}.", "dim"))
    return Pictures([picture("", svg, is_wide=True)])


def plot_parts(model: Model, result: Result, curve: LoadCurve | None) -> list[HtmlPart]:
    """The plots, each with the limits that the model expects."""
    if result.periods:
        return [
            Heading("Over time"),
            Pictures([picture("", timeline_plot(model, result, "svg"), is_wide=True)]),
        ]
    if result.states or result._section(Deadlock):
        return []
    pictures = []
    if curve is not None:
        by = {"exact": "", "short runs": ", from short runs", "unchecked": ", unchecked"}[curve.basis]
        pictures.append(
            picture(f"Response time against load{by}", load_plot(curve, result._units, model._expectations))
        )
    if latency := latency_plot(result, model._expectations):
        pictures.append(picture("Latency distribution", latency))
    return [Pictures(pictures)]


def result_html(model: Model, result: Result, page: Sequence[Part], method: str) -> str:
    head, rest = laid_out(model, result, page, headlines(result, judge(model._expectations, result)))
    caveats = rest.index(CAVEATS) if CAVEATS in rest else len(rest)
    plots = plot_parts(model, result, curve_by_method(model, result, method))
    return document(
        [*head, *plots, *rest[:caveats], *_scenarios(model, method), *rest[caveats:]], result.name
    )


def notebook_html(model: Model, result: Result) -> str:
    verdicts = judge(model._expectations, result)
    page = result_page(result, (), verdicts, model=model)
    head, rest = laid_out(model, result, page, headlines(result, verdicts))
    plots = plot_parts(model, result, None) if result.periods else []
    body = fragment([*head, *plots, *rest], can_sort=False)
    return f'<style>\n{asset("report.css")}</style>\n<div class="qnet">\n{body}</div>\n'


def _timeline_state(result: Result, verdicts: Sequence[Verdict]) -> str:
    """What goes wrong in a scenario with a timeline, if anything."""
    faults = []
    if never_clears(result):
        faults.append("does not recover" if result.metastable else "the backlog never clears")
    if missed := {one.period for one in misses(verdicts)}:
        faults.append(f"not met in {period_list(result.periods, missed)}")
    return "; ".join(faults)


def _scenarios(model: Model, method: str) -> list[Part]:
    rows: list[list[Text]] = []
    for name in model.scenarios[:_MOST_SCENARIOS]:
        try:
            scenario = variant(model, name, {})
            solver, metrics = Solver(method), [one.metric for one in scenario._expectations]
            # Only a whole solution says what becomes of a timeline's backlog.
            result = (solver.solve_for if scenario._timeline is None else solver.solve)(scenario, metrics)
        except ModelError as error:
            rows.append([name, Cell(error.problems[0].message, "bad"), "", "", "", ""])
            continue
        verdicts = judge(scenario._expectations, result)
        missed = [one.describe(result._units) for one in verdicts if not (one.holds or one.straddles)]
        state = "unstable" if not result.stable else f"not met: {'; '.join(missed[:3])}" if missed else ""
        if result.periods:
            state = _timeline_state(result, verdicts)
        if deadlock := result._section(Deadlock):
            state = f"deadlock at {listed(deadlock.nodes)}"
        figures = [
            figure_cell(result.system, key, result._units)
            for key in ("throughput", "response_time", "response_time_p95")
        ]
        verdict = (
            Cell(state, "bad")
            if state
            else Cell("met" if scenario._expectations else "none" if result.periods else "stable", "good")
        )
        if not state and any(one.straddles for one in verdicts):
            verdict = Cell("too close to call", "warn")
        if not state and result.metastable:
            verdict = Cell(f"{verdict.text}, but metastable" if verdicts else "metastable", "warn")
        rows.append([name, verdict, result.system.bottleneck or "-", *figures])
    columns = ["Scenario", "Expectations", "Bottleneck", "Throughput", "Response", "p95"]
    more = (
        [Paragraph(f"These are the first {_MOST_SCENARIOS}; qnet check runs them all.")]
        if len(model.scenarios) > len(rows)
        else []
    )
    return [Heading("Scenarios"), Table(columns, rows, left=3), *more] if rows else []
