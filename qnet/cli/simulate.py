"""``qnet simulate``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from qnet.cli import data_options, options
from qnet.cli.progress import progress_bar
from qnet.cli.reporting import Report, report_options
from qnet.reports.page import Part
from qnet.simulation.plan import BUDGET, PRECISION, SEED, Plan
from qnet.tables.options import TimelineOptions

if TYPE_CHECKING:
    from qnet.model.model import Model

LOGGED_VISITS = 500_000


@click.command("simulate")
@options.model_options
@report_options
@click.option(
    "--seed", type=int, default=SEED, help=f"The same seed gives the same figures. Default: {SEED}."
)
@click.option(
    "--precision",
    type=options.SHARE,
    help="Run until the mean response time is known this well. Default: 1%.",
)
@click.option(
    "--budget", type=options.COUNT, default=BUDGET, help=f"Stop after so many visits. Default: {BUDGET:,}."
)
@click.option(
    "--visits", type=options.COUNT, help="Run for exactly so many completed visits, warm-up included."
)
@click.option("--compare", is_flag=True, help="Set the formulas' figures beside the simulated ones.")
@click.option(
    "--log", type=options.FILE, metavar="FILE", help="Also write one run's visits as CSV, for qnet observe."
)
@options.executor_options
@data_options.timeline_options
def command(
    path: str,
    scenario: str | None,
    settings: tuple[str, ...],
    seed: int,
    precision: float | None,
    budget: int,
    visits: int | None,
    compare: bool,
    log: str | None,
    workers: int | None,
    cluster: str | None,
    timeline: TimelineOptions,
    **how: Any,
) -> int:
    """Simulate a model, with a 95% interval on every figure.

    MODEL is a YAML file, or - for standard input. Ctrl-C stops the run and reports what is known.

    \b
    Example:
      qnet simulate shop.yaml --precision 0.5% --compare
    """
    from qnet.loading.document import read_metrics
    from qnet.parallel.executors import executor
    from qnet.solving.answers import answered
    from qnet.solving.solve import Solver

    if visits is not None and precision is not None:
        raise click.UsageError("--visits and --precision each say when to stop; give one of them")
    plan = Plan(seed, PRECISION if precision is None else precision, visits, budget).checked()
    if log == "-":
        raise click.BadParameter("standard output holds the report; name a file", param_hint="--log")
    report = Report(**how)
    report.check([path], log)
    model = options.load_model(path, scenario, settings, timeline)
    report.check_model(model)
    asked = read_metrics(model, report.metrics)
    with executor(workers, cluster) as runner, progress_bar("Simulating") as listener:
        result = Solver("simulate", runner, listener).simulate(model, asked, plan)
    result = answered(model, result, asked)
    if log is not None and not result._is_interrupted:
        _write_log(model, log, visits or LOGGED_VISITS, seed)
    more: Sequence[Part] = ()
    if compare:
        from qnet.reports.comparison_page import comparison_parts
        from qnet.solving.agreement import against_formulas

        result = result._with(against_formulas(model, result, asked))
        more = comparison_parts(result, report.all_nodes)
    report.emit(model, result, asked, more)
    return options.exit_status(result)


def _write_log(model: Model, path: str, visits: int, seed: int) -> None:
    from qnet.reports.data import log_header, log_rows
    from qnet.simulation.trace import trace_visits
    from qnet.tables.text_files import replacing

    def write(rows: Any) -> None:
        file.write(log_rows(rows, model.time_unit).encode("utf-8", "backslashreplace"))

    with replacing(path) as file:
        file.write(log_header(model).encode())
        trace_visits(model, visits, seed, write)
