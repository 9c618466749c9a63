"""``qnet fit``."""

from __future__ import annotations

from typing import Any

import click

from qnet.cli import console, data_options, options


@click.command("fit")
@click.argument("path", metavar="SAMPLES", type=options.FILE)
@click.option("--column", metavar="NAME", help="The column of times, by name or counted from 1.")
@click.option(
    "--weight", metavar="COLUMN", help="The column that says how often each time occurred, or none."
)
@click.option("--timestamps", is_flag=True, help="The column holds arrival times: fit the gaps between them.")
@click.option(
    "--run", metavar="COLUMN", help="With --timestamps, the column that tells independent runs apart."
)
@click.option(
    "--plot", type=options.FILE, metavar="FILE", help="Draw the histogram, CDF and Q-Q plot, as .svg or .png."
)
@data_options.measurement_options
@options.output_options("text", "json", "markdown")
def command(
    path: str,
    column: str | None,
    weight: str | None,
    timestamps: bool,
    run: str | None,
    plot: str | None,
    form: str | None,
    output: str | None,
    **reading: Any,
) -> None:
    """Find the distribution behind measured times.

    SAMPLES is a table, a workbook, a server's log, a histogram or a bare column of numbers, or - for
    standard input.

    \b
    Example:
      qnet fit latencies.csv --column duration --unit ms --plot fit.svg
    """
    from qnet.measurement.fit_file import fit_gaps, fit_times
    from qnet.reports.data import render_json
    from qnet.reports.fit_page import fit_page, fit_plot
    from qnet.tables.options import ReadOptions
    from qnet.tables.text_files import write_file

    options.check_outputs([path], output, plot)
    kind = options.plot_format(plot)
    if timestamps and weight is not None:
        raise click.UsageError(
            "--weight counts lengths of time, and does not go with --timestamps; leave one out"
        )
    how = ReadOptions(**reading)
    fitted = fit_gaps(path, column, run, how) if timestamps else fit_times(path, column, weight, how)
    if plot is not None:
        write_file(plot, fit_plot(fitted, kind))
    form = options.chosen_format(form, output)
    if form == "json":
        console.emit(render_json(fitted.to_dict()), output)
    else:
        options.emit_page(fit_page(fitted), form, output)
