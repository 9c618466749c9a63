"""What ``solve``, ``simulate`` and ``observe`` do with a Result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import click

from qnet.cli import console, options
from qnet.cli.options import Command
from qnet.model.errors import refusal
from qnet.reports.page import Part

if TYPE_CHECKING:
    from qnet.model.figures import Metric
    from qnet.model.model import Model
    from qnet.model.result import Result


class Report(NamedTuple):
    """The options that say how to report."""

    form: str | None
    output: str | None
    diagram: str | None
    plot: str | None
    metrics: tuple[str, ...]
    explain: bool
    all_nodes: bool
    method: str = "auto"

    def check(self, inputs: Sequence[str], *others: str | None) -> None:
        options.check_outputs(inputs, self.output, self.diagram, self.plot, *others)
        options.plot_format(self.plot)
        if self.diagram is not None:
            from qnet.reports.rendering import DIAGRAM_FORMATS, picture_format

            picture_format(self.diagram, DIAGRAM_FORMATS)

    def check_model(self, model: Model) -> None:
        """Refuse what this model cannot give."""
        if self.plot is not None and model._timeline is None:
            raise refusal(
                "--plot",
                "this draws a timeline, and the model has none; add a timeline, give --timeline FILE, "
                "or use qnet sweep --plot to draw a figure against a parameter",
            )

    def emit(
        self,
        model: Model,
        result: Result,
        asked: Sequence[Metric],
        more: Sequence[Part] = (),
    ) -> None:
        """``more`` are further parts, for the formats that people read."""
        from qnet.reports.data import render_json, result_csv

        if self.diagram is not None:
            from qnet.reports.diagram import diagram_source
            from qnet.reports.rendering import DIAGRAM_FORMATS, picture_format, render_diagram
            from qnet.tables.text_files import write_file

            kind = picture_format(self.diagram, DIAGRAM_FORMATS)
            write_file(self.diagram, render_diagram(diagram_source(model, result), kind, self.diagram))
        if self.plot is not None:
            from qnet.reports.timeline_plot import timeline_plot
            from qnet.tables.text_files import write_file

            write_file(
                self.plot, timeline_plot(model, result, options.plot_format(self.plot), asked, model.name)
            )
        form = options.chosen_format(self.form, self.output)
        if form == "json":
            console.emit(render_json(result.to_dict()), self.output)
        elif form == "csv":
            console.emit(result_csv(result, model), self.output)
        else:
            from qnet.reports.result_page import result_page
            from qnet.solving.verdicts import judge

            page = result_page(
                result,
                asked,
                judge(model._expectations, result),
                more,
                self.explain,
                self.all_nodes or (form == "html" and len(result.nodes) <= 500),
                model,
            )
            if form == "html":
                from qnet.reports.html_page import result_html

                console.emit(result_html(model, result, page, self.method), self.output)
            else:
                options.emit_page(page, form, self.output)


def report_options(command: Command) -> Command:
    for option in (
        click.option("--all-nodes", is_flag=True, help="List every node of a large model, and every period."),
        click.option("--explain", is_flag=True, help="Show the working, with this model's numbers."),
        click.option(
            "--metric", "metrics", multiple=True, metavar="NAME", help="A further figure. May be repeated."
        ),
        click.option(
            "--diagram", type=options.FILE, metavar="FILE", help="Draw the model, as .svg, .png or .dot."
        ),
        click.option(
            "--plot",
            type=options.FILE,
            metavar="FILE",
            help="Draw a timeline's load, servers, backlog and waits, as .svg or .png.",
        ),
        options.output_options("text", "json", "markdown", "csv", "html"),
    ):
        command = option(command)
    return command
