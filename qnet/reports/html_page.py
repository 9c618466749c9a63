"""A report as one HTML file that needs no network, and as a notebook's output."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib.resources import files
from typing import NamedTuple

from qnet.loading.document import variant
from qnet.model.errors import ModelError
from qnet.model.model import Model
from qnet.model.result import Result
from qnet.model.sections import Deadlock
from qnet.model.text import listed, printable
from qnet.planning.load_curve import load_curve
from qnet.reports.diagram import diagram_source
from qnet.reports.figure_cells import figure_cell
from qnet.reports.page import Cell, Heading, Paragraph, Part, Table, Text, cell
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


class Picture(NamedTuple):
    """``svg`` is made by Graphviz or matplotlib, which escape the text in it."""

    caption: str
    svg: str
    is_wide: bool = False


class Pictures(NamedTuple):
    items: Sequence[Picture]


def _rendered(parts: Sequence[Part | Pictures], title: str, is_whole: bool) -> str:
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(cell=cell, printable=printable, kind=lambda part: type(part).__name__)
    template = files("qnet.reports").joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(parts=parts, title=title, is_whole=is_whole) + "\n"


def _picture(caption: str, svg: bytes, is_wide: bool = False) -> Picture:
    text = svg.decode()
    return Picture(caption, text[text.index("<svg") :], is_wide)


def _diagram(model: Model, result: Result) -> Part | Pictures:
    try:
        return Pictures(
            [_picture("", render_diagram(diagram_source(model, result), "svg", "the diagram"), is_wide=True)]
        )
    except ModelError as error:
        return Paragraph(Cell(f"There is no diagram: {error.problems[0].message}.", "dim"))


def _with_diagram(page: Sequence[Part], diagram: Part | Pictures) -> tuple[list[Part | Pictures], list[Part]]:
    """The page up to its first table, with the diagram above that; and the rest.

    A deadlock has no table, and its diagram comes before the first heading.
    """
    tables = (index for index, part in enumerate(page) if isinstance(part, Table))
    headings = (index for index, part in enumerate(page) if isinstance(part, Heading))
    table = next(tables, None) or next(headings, len(page))
    end = next((index for index in range(table, len(page)) if isinstance(page[index], Heading)), len(page))
    return [*page[:table], diagram, *page[table:end]], list(page[end:])


def _with_pictures(
    page: Sequence[Part], model: Model, result: Result
) -> tuple[list[Part | Pictures], list[Part]]:
    """A timeline has its plot above its periods, and its diagram with the figures of the whole."""
    if not result.periods:
        return _with_diagram(page, _diagram(model, result))
    periods, whole = page.index(PERIODS), page.index(WHOLE) + 2
    drawn = Pictures([_picture("", timeline_plot(model, result, "svg"), is_wide=True)])
    return [
        *page[:periods],
        Heading("Over time"),
        drawn,
        *page[periods:whole],
        _diagram(model, result),
    ], list(page[whole:])


def result_html(model: Model, result: Result, page: Sequence[Part], method: str) -> str:
    head, rest = _with_pictures(page, model, result)
    if model.description:
        head.insert(1, Paragraph(model.description))
    caveats = rest.index(CAVEATS) if CAVEATS in rest else len(rest)
    pictures = (
        []
        if result.states or result.periods or result._section(Deadlock)
        else [Pictures(list(_plots(model, result)))]
    )
    return _rendered(
        [*head, *pictures, *rest[:caveats], *_scenarios(model, method), *rest[caveats:]], result.name, True
    )


def notebook_html(model: Model, result: Result) -> str:
    page = result_page(result, (), judge(model._expectations, result), model=model)
    head, rest = _with_pictures(page, model, result)
    return _rendered([*head, *rest], result.name, False)


def _plots(model: Model, result: Result) -> Iterator[Picture]:
    if result.system.accuracy != "measured" and (curve := load_curve(model, result)):
        by = "" if result.system.accuracy == "exact" else ", unchecked"
        yield _picture(f"Response time against load{by}", load_plot(curve, result._units))
    if latency := latency_plot(result):
        yield _picture("Latency distribution", latency)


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
