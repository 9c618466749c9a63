"""``qnet solve``."""

from __future__ import annotations

from typing import Any

import click

from qnet.cli import data_options, options
from qnet.cli.reporting import Report, report_options
from qnet.tables.options import TimelineOptions


@click.command("solve")
@options.model_options
@report_options
@options.method_option
@click.option(
    "--at", metavar="TIME", help="For a chain: the distribution after this time or number of steps."
)
@data_options.timeline_options
def command(
    path: str,
    scenario: str | None,
    settings: tuple[str, ...],
    method: str,
    at: str | None,
    timeline: TimelineOptions,
    **how: Any,
) -> int:
    """Solve a model and report on it.

    MODEL is a YAML file, or - for standard input. The exit status is 1 if the model is unstable.

    \b
    Example:
      qnet solve shop.yaml --set load=200/s --metric "db.at_least(10)"
    """
    from qnet.loading.document import read_at, read_metrics
    from qnet.planning.advice import advised
    from qnet.reports.advice_page import advice_parts
    from qnet.solving.answers import answered

    report = Report(**how, method=method)
    report.check([path])
    model = options.load_model(path, scenario, settings, timeline)
    report.check_model(model)
    asked = read_metrics(model, report.metrics)
    with options.solver(method) as solver:
        result = answered(model, solver.solve(model, asked, read_at(model, at), report.explain), asked)
        result = advised(solver, model, result)
    report.emit(model, result, asked, advice_parts(result))
    return options.exit_status(result)
