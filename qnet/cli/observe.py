"""``qnet observe``."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from qnet.cli import data_options, options
from qnet.cli.observe_options import Wanted
from qnet.model import limits
from qnet.model.errors import ModelError, Place, Problem, refusal

if TYPE_CHECKING:
    from qnet.measurement.logs import Log
    from qnet.tables.spans.reading import TraceFile

_COLUMNS = {
    "arrival": "when a visit began",
    "start": "when its service began",
    "departure": "when it ended",
    "duration": "how long it took, in place of its arrival or departure",
    "node": "where it was",
    "job": "which job made it",
    "run": "which of several independent runs it is from",
    "event": "what happened, in a log with a row for each event",
    "time": "when each event happened",
}


def _column_options(command: options.Command) -> options.Command:
    for name, meaning in reversed(_COLUMNS.items()):
        command = click.option(
            f"--{name}", f"--{name}-column", metavar="COLUMN", help=f"The column that says {meaning}."
        )(command)
    return command


@click.command("observe")
@click.argument("paths", metavar="LOG | TRACES...", nargs=-1, required=True, type=options.FILE)
@_column_options
@click.option(
    "--servers",
    multiple=True,
    metavar="NODE=N",
    help="A node's servers, where a log does not show them all. Traces never do.",
)
@click.option("--sampling", type=options.SHARE, help="The share of requests that was traced, as in 1%.")
@click.option("--every", metavar="TIME", help="Report each period of this length, as in 30min.")
@click.option(
    "--model", "model_path", type=options.FILE, metavar="FILE", help="Write a model of what was seen."
)
@click.option("--force", is_flag=True, help="Let --model replace a file.")
@click.option(
    "--against", type=options.FILE, metavar="MODEL", help="Hold a model's predictions to what was seen."
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Override a value of that model. May be repeated.",
)
@click.option(
    "--tolerance", type=options.SHARE, default="10%", help="How far off a model may be. Default: 10%."
)
@click.option(
    "--plot", type=options.FILE, metavar="FILE", help="Draw arrivals, departures and the number present."
)
@click.option("--all-nodes", is_flag=True, help="List every node of a large system.")
@data_options.measurement_options
@options.output_options("text", "json", "markdown", "csv")
def command(
    paths: tuple[str, ...],
    sampling: float | None,
    every: str | None,
    force: bool,
    settings: tuple[str, ...],
    **given: Any,
) -> int:
    """Measure a system from a log of its visits, or from its traces.

    LOG has the columns arrival and departure and, if known, start, node and job. With --event, the
    options --arrival, --start and --departure name events, and not columns. TRACES are files of OTLP,
    Jaeger or Zipkin v2 JSON, or folders of them. The exit status is 1 if a model given to --against does
    not match.

    \b
    Example:
      qnet observe requests.csv --arrival received --model measured.yaml
      qnet observe calls.csv --every 30min --model day.yaml
      qnet observe traces/ --sampling 1% --servers db=8 --model shop.yaml
    """
    from qnet.tables.spans.reading import TraceFile, read_spans

    wanted = Wanted(**{name: given.pop(name) for name in Wanted._fields})
    inputs = [path for path in (*paths, wanted.against or "-") if not os.path.isdir(path)]
    options.check_outputs(inputs, wanted.output, wanted.plot, wanted.model_path)
    if not force:
        options.check_new(wanted.model_path)
    options.plot_format(wanted.plot)
    if sampling is not None and not 1e-9 <= sampling <= 1:
        raise refusal(
            "--sampling", "this is the share of requests that was traced; write it as in 1% or 0.01"
        )
    if settings and wanted.against is None:
        raise click.UsageError("--set changes the model that --against names; give one")
    model = None if wanted.against is None else options.load_model(wanted.against, None, settings)
    file = TraceFile(paths[0]) if len(paths) == 1 and not os.path.isdir(paths[0]) else None
    # Whoever names a column means the file to be read as a table.
    if file is not None and (file.format is None or any(given[name] for name in _COLUMNS)):
        from qnet.cli.observe_log import observe_log

        if sampling is not None:
            raise refusal(
                "--sampling", f"this scales the rates of traces, and {file.source} is a log; leave it out"
            )
        return observe_log(_log_in(file, given), every, model, wanted)
    from qnet.cli.observe_traces import observe_traces

    skips_bad_lines = given.pop("skip_bad_rows")
    if stray := next((name for name, value in (given | {"every": every}).items() if value), None):
        raise refusal(f"--{stray.replace('_', '-')}", "this is for one log, and not for traces; leave it out")
    return observe_traces(read_spans(paths, skips_bad_lines, file), paths[0], sampling, model, wanted)


def _log_in(file: TraceFile, given: Mapping[str, Any]) -> Log:
    from qnet.measurement.logs import read_log
    from qnet.tables.options import ReadOptions
    from qnet.tables.spans.reading import FORMATS

    columns = {name: given[name] for name in _COLUMNS}
    reading = ReadOptions(**{name: value for name, value in given.items() if name not in _COLUMNS})
    try:
        return read_log(file.path, columns, reading, file.content(limits.TABLE_BYTES))
    except ModelError as error:
        if file.is_json and not any(columns.values()):
            cause = f"this JSON is neither a log of visits nor traces; give {FORMATS}, or mend it as a log"
            raise ModelError([*error.problems[:3], Problem(Place(file.source), cause)]) from None
        raise
