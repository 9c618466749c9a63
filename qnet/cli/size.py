"""``qnet size``."""

from __future__ import annotations

from typing import Any

import click

from qnet.cli import data_options, options
from qnet.cli.progress import progress_bar
from qnet.tables.options import TimelineOptions


@click.command("size")
@options.model_options
@click.option(
    "--min",
    "least",
    multiple=True,
    metavar="NAME",
    help="Find its least value; NAME=1..50 confines the search. Several give the cheapest mix.",
)
@click.option("--max", "greatest", multiple=True, metavar="NAME", help="Find its greatest value.")
@click.option(
    "--target",
    "targets",
    multiple=True,
    metavar="LIMIT",
    help="As in expect, which is the default. May be repeated.",
)
@click.option(
    "--cost",
    "costs",
    multiple=True,
    metavar="NAME=COST",
    help="The cost of each unit of a --min. Default: 1.",
)
@click.option("--all-scenarios", "--scenarios", is_flag=True, help="Meet the targets in every scenario too.")
@data_options.timeline_options
@data_options.table_options
@options.method_option
@options.executor_options
@options.output_options("text", "json", "markdown", "csv")
def command(
    path: str,
    scenario: str | None,
    settings: tuple[str, ...],
    least: tuple[str, ...],
    greatest: tuple[str, ...],
    targets: tuple[str, ...],
    costs: tuple[str, ...],
    all_scenarios: bool,
    method: str,
    workers: int | None,
    cluster: str | None,
    form: str | None,
    output: str | None,
    timeline: TimelineOptions,
    **tabled: Any,
) -> int:
    """Find the least or greatest value that meets the targets.

    With --table it finds one for each row. With a timeline it finds the least servers or replicas for each period,
    with the queue carried over. The exit status is 1 if no value meets the targets.

    \b
    Example:
      qnet size shop.yaml --min db.servers --target "db.wait_probability < 5%"
      qnet size shop.yaml --max load --target "system.response_time_p99 < 1s"
      qnet size calls.yaml --min agents.servers --timeline day.csv -o plan.csv
    """
    from qnet.parallel.executors import executor
    from qnet.planning.cases import read_cases
    from qnet.planning.sizing import read_question, size
    from qnet.reports.plan_page import size_page

    options.check_outputs([path, tabled["table"] or "-"], output)
    model = options.load_model(path, scenario, settings, timeline)
    weights = options.pairs(costs, "--cost", "db.servers=3")
    question = read_question(model, least, greatest, weights, targets, all_scenarios, method)
    cases = read_cases(model, {}, data_options.case_file(**tabled))
    options.collect_often()
    with executor(workers, cluster) as runner, progress_bar("Sizing") as listener:
        found = size(model, question, cases, runner, listener)
    form = options.chosen_format(form, output)
    if form in ("json", "csv"):
        options.emit_rows(found.to_dict(), found._table, form, output)
    else:
        options.emit_page(size_page(found), form, output)
    return 0 if found.met else 1
