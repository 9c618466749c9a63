"""``qnet fit``."""

from __future__ import annotations

from typing import Any

import click

from qnet.cli import console, data_options, options


@click.command("fit")
@click.argument("path", metavar="SAMPLES", type=options.FILE)
@click.option("--column", metavar="NAME", help="The column of times, by name or counted from 1.")
@click.option("--timestamps", is_flag=True, help="The column holds arrival times: fit the gaps between them.")
@click.option(
    "--plot", type=options.FILE, metavar="FILE", help="Draw the histogram, CDF and Q-Q plot, as .svg or .png."
)
@data_options.spelling_options
@options.output_options("text", "json", "markdown")
def command(
    path: str,
    column: str | None,
    timestamps: bool,
    plot: str | None,
    skip_bad_rows: bool,
    form: str | None,
    output: str | None,
    **spelling: Any,
) -> None:
    """Find the distribution behind measured times.

    SAMPLES is CSV, TSV, JSON Lines or a bare column of numbers, or - for standard input.

    \b
    Example:
      qnet fit latencies.csv --column duration --unit ms --plot fit.svg
    """
    from qnet.measurement.fitting import fit_file
    from qnet.reports.data import render_json
    from qnet.reports.fit_page import fit_page, fit_plot
    from qnet.tables.cells import Spelling
    from qnet.tables.text_files import write_file

    options.check_outputs([path], output, plot)
    kind = options.plot_format(plot)
    fitted = fit_file(path, column, Spelling(**spelling), timestamps, skip_bad_rows)
    if plot is not None:
        write_file(plot, fit_plot(fitted, kind))
    form = options.chosen_format(form, output)
    if form == "json":
        console.emit(render_json(fitted.to_dict()), output)
    else:
        options.emit_page(fit_page(fitted), form, output)
