"""``qnet observe``."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from qnet.cli import console, data_options, options
from qnet.model.errors import refusal
from qnet.model.text import quoted, suggestion

if TYPE_CHECKING:
    from qnet.measurement.logs import Log
    from qnet.model.model import Model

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
@click.argument("path", metavar="LOG", type=options.FILE)
@_column_options
@click.option(
    "--servers",
    multiple=True,
    metavar="NODE=N",
    help="A node's servers, where the log does not show them all.",
)
@click.option("--every", metavar="TIME", help="Report each period of this length, as in 30min.")
@click.option(
    "--model", "model_path", type=options.FILE, metavar="FILE", help="Write a model of what was seen."
)
@click.option("--force", is_flag=True, help="Let --model replace a file.")
@click.option("--against", type=options.FILE, metavar="MODEL", help="Hold a model's predictions to the log.")
@click.option(
    "--tolerance", type=options.SHARE, default="10%", help="How far off a model may be. Default: 10%."
)
@click.option(
    "--plot", type=options.FILE, metavar="FILE", help="Draw arrivals, departures and the number present."
)
@click.option("--all-nodes", is_flag=True, help="List every node of a large log.")
@data_options.measurement_options
@options.output_options("text", "json", "markdown", "csv")
def command(
    path: str,
    servers: tuple[str, ...],
    every: str | None,
    model_path: str | None,
    force: bool,
    against: str | None,
    tolerance: float,
    plot: str | None,
    all_nodes: bool,
    form: str | None,
    output: str | None,
    **given: Any,
) -> int:
    """Measure a system from a log of its visits.

    LOG has the columns arrival and departure and, if known, start, node and job. With --event, the
    options --arrival, --start and --departure name events, and not columns. The exit status is 1 if a
    model given to --against does not match.

    \b
    Example:
      qnet observe requests.csv --arrival received --model measured.yaml
      qnet observe calls.csv --every 30min --model day.yaml
    """
    from qnet.measurement.against import held_against
    from qnet.measurement.by_period import ByPeriod, all_requests
    from qnet.measurement.logs import ONLY_NODE, read_log
    from qnet.measurement.modelling import model_text
    from qnet.measurement.observing import Observation
    from qnet.measurement.period_grid import Overlay, even_grid
    from qnet.measurement.self_check import every_option, mismatch, varying_load
    from qnet.measurement.yaml_text import comment_text
    from qnet.reports.data import render_json, result_csv
    from qnet.reports.log_page import log_parts, log_plot, validation_parts
    from qnet.reports.result_page import result_page
    from qnet.solving.solve import whole_run
    from qnet.tables.options import ReadOptions
    from qnet.tables.text_files import write_file

    options.check_outputs([path, against or "-"], output, plot, model_path)
    if model_path is not None and os.path.lexists(model_path) and not force:
        raise refusal(model_path, "this file exists; name another, or add --force to replace it")
    kind = options.plot_format(plot)
    model = None if against is None else options.load_model(against, None, ())
    columns = {name: given.pop(name) for name in _COLUMNS}
    log = read_log(path, columns, ReadOptions(**given))
    has_nodes = list(log.names) != [ONLY_NODE]
    log, known = (log, {}) if model is None else _in_terms_of(model, log, has_nodes)
    seen = Observation(log, known | _servers(servers, log), model._units.rate if model else None)
    result = measured = seen.result()
    overlay, more, passed, doubt = Overlay(seen), [], True, None
    grid = None if every is None else even_grid(seen, overlay, every)
    cut = None
    if grid is not None and (model is None or model_path is not None):
        cut = ByPeriod(seen, overlay, grid, all_requests(seen))
        result = cut.result(measured)
    if model is not None:
        with options.solver("auto") as solver:
            predicted = whole_run(solver.solve_for(model, ()))
        result, validation = held_against(model, predicted, seen, measured, tolerance, has_nodes, grid)
        result = result._with(validation)
        more, passed = validation_parts(validation, result, str(against)), validation.passed
    if plot is not None:
        write_file(plot, log_plot(seen, kind))
    if model_path is not None:
        text = model_text(seen, cut)
        with options.solver("auto") as solver:
            doubt = mismatch(text, seen, measured, tolerance, solver, cut)
        if doubt is not None:
            result, text = replace(result, warnings=(*result.warnings, doubt)), comment_text(doubt) + text
        console.emit(text, model_path)
    if not result.periods and doubt is None and (varying := varying_load(seen)):
        advice = f"The {varying}, so these figures mix quiet and busy times; {every_option(seen)} reports each period."
        result = replace(result, warnings=(*result.warnings, advice))
    form = options.chosen_format(form, output)
    if form in ("json", "csv"):
        console.emit(render_json(result.to_dict()) if form == "json" else result_csv(result), output)
    elif model_path != "-" or output is not None:
        options.emit_page(
            result_page(result, more=[*log_parts(result, all_nodes), *more], all_nodes=all_nodes),
            form,
            output,
        )
    return int(not passed)


def _in_terms_of(model: Model, log: Log, has_nodes: bool) -> tuple[Log, dict[str, float]]:
    """The log in the model's unit, and the model's servers, so that both mean the same by utilization."""
    from qnet.measurement.services import by_node
    from qnet.model.network import Network

    if not isinstance(network := model._system, Network):
        raise refusal(
            model._source.place("chain"), "a log can be held against a network, not a chain; name a network"
        )
    if not has_nodes and len(network.stations) == 1:
        log = log._replace(names=list(network.stations))
    networks = [period.network for period in model._timeline.periods] if model._timeline else [network]
    servers = {
        name: max(one.stations[name].all_servers for one in networks) or 1
        for name, station in network.stations.items()
        if not station.service_rates
    }
    return by_node(log, network).in_unit(model.time_unit), servers


def _servers(texts: Sequence[str], log: Log) -> dict[str, float]:
    texts = [text if "=" in text or len(log.names) > 1 else f"{log.names[0]}={text}" for text in texts]
    found: dict[str, float] = {}
    for name, text in options.pairs(texts, "--servers", "db=4").items():
        if name not in log.names:
            raise refusal(
                f"--servers {name}", f"the log has no node {quoted(name)}; {suggestion(name, log.names)}"
            )
        if text != "inf" and not (text.isdecimal() and len(text) < 10 and int(text)):
            raise refusal(
                f"--servers {name}={text}", "this is not a number of servers; write a whole number, or inf"
            )
        found[name] = math.inf if text == "inf" else int(text)
    return found
