"""``qnet sweep``."""

from __future__ import annotations

from typing import Any

import click

from qnet.cli import data_options, options
from qnet.cli.progress import progress_bar
from qnet.tables.options import TimelineOptions


@click.command("sweep")
@options.model_options
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    help="A range, 50/s..300/s, or a list, 1,2,4. Several make a grid.",
)
@click.option(
    "--steps", type=int, metavar="N", help="The points in each range. Default: 11, or every whole number."
)
@click.option("--log", "is_logarithmic", is_flag=True, help="Space each range's points by equal factors.")
@data_options.timeline_options
@data_options.table_options
@click.option(
    "--metric", "metrics", multiple=True, metavar="NAME", help="A figure for each case. May be repeated."
)
@click.option(
    "--plot",
    type=options.FILE,
    metavar="FILE",
    help="Draw the figures against the first variable, as .svg or .png.",
)
@click.option("--log-x", is_flag=True, help="Give the plot a logarithmic x axis.")
@click.option("--log-y", is_flag=True, help="Give the plot a logarithmic y axis.")
@options.method_option
@options.executor_options
@options.output_options("text", "json", "markdown", "csv")
def command(
    path: str,
    scenario: str | None,
    settings: tuple[str, ...],
    vary: tuple[str, ...],
    steps: int | None,
    is_logarithmic: bool,
    metrics: tuple[str, ...],
    plot: str | None,
    log_x: bool,
    log_y: bool,
    method: str,
    workers: int | None,
    cluster: str | None,
    form: str | None,
    output: str | None,
    timeline: TimelineOptions,
    **tabled: Any,
) -> None:
    """Solve a model for many values, as a table or a plot.

    Without --metric the figures are throughput, response time and those in the model's expect.

    \b
    Example:
      qnet sweep shop.yaml --vary load=50/s..300/s --vary web.servers=4,8 \\
          --metric system.response_time --plot load.svg
    """
    from qnet.loading.document import read_metrics
    from qnet.parallel.executors import executor
    from qnet.planning.cases import read_cases
    from qnet.planning.sweeping import sweep
    from qnet.reports.plan_page import sweep_page

    if not vary and tabled["table"] is None:
        raise click.UsageError("say what to vary, as in --vary load=50/s..300/s, or give --table FILE")
    options.check_outputs([path, tabled["table"] or "-"], output, plot)
    kind = options.plot_format(plot)
    model = options.load_model(path, scenario, settings, timeline)
    varied = options.pairs(vary, "--vary", "load=50/s..300/s")
    if len(varied) < len(vary):
        raise click.UsageError(
            "a name is given to --vary twice; list its values in one, as in db.servers=1,2,4"
        )
    cases, asked = (
        read_cases(model, varied, data_options.case_file(**tabled), steps, is_logarithmic),
        read_metrics(model, metrics),
    )
    options.collect_often()
    with executor(workers, cluster) as runner, progress_bar("Sweeping") as listener:
        found = sweep(model, cases, asked, method, runner, listener)
    if plot is not None:
        from qnet.reports.sweep_plot import sweep_plot
        from qnet.tables.text_files import write_file

        write_file(plot, sweep_plot(found, kind, found.saturation(), log_x or is_logarithmic, log_y))
    form = options.chosen_format(form, output)
    if form in ("json", "csv"):
        options.emit_rows(found.to_dict(), found.rows, form, output)
    else:
        options.emit_page(sweep_page(found), form, output)
