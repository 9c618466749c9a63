"""``qnet check``."""

from __future__ import annotations

import os

import click

from qnet.cli import console, data_options, options
from qnet.tables.options import TimelineOptions


@click.command("check")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=options.FILE)
@click.option("--update", is_flag=True, help="Write each model's baseline, NAME.baseline.json.")
@click.option(
    "--tolerance", type=options.SHARE, default="0.1%", help="The relative drift allowed. Default: 0.1%."
)
@click.option("--require-baseline", is_flag=True, help="Fail a model that has no baseline.")
@click.option(
    "--exclude",
    multiple=True,
    metavar="PATTERN",
    help="Leave out files or folders, as in drafts/ or '*.old.yaml'. May be repeated.",
)
@click.option("--junit", type=options.FILE, metavar="FILE", help="Also write JUnit XML to FILE.")
@data_options.timeline_options
@options.method_option
@options.output_options("text", "json", "markdown", "github")
def command(
    paths: tuple[str, ...],
    update: bool,
    tolerance: float,
    require_baseline: bool,
    exclude: tuple[str, ...],
    junit: str | None,
    timeline: TimelineOptions,
    method: str,
    form: str | None,
    output: str | None,
) -> int:
    """Hold models to their expectations and baselines.

    Each PATH is a model, or a folder to search. The exit status is 1 if a model falls short, and 2 if one
    is not valid. With --timeline, the models are held to their expectations alone.

    \b
    Example:
      qnet check models/ --junit qnet.xml
    """
    from qnet.regression.checking import Policy, check_paths
    from qnet.reports import check_formats
    from qnet.reports.data import render_json

    if timeline.path is not None and (update or require_baseline):
        raise click.UsageError(
            "a baseline is of the model's own timeline; leave out --timeline, or name the table in the model, "
            "as in timeline: {table: day.csv}"
        )
    if timeline.path == "-":
        raise click.UsageError("--timeline is read for each model; name a file")
    options.check_outputs([*paths, timeline.path or "-"], output, junit)
    options.collect_often()
    with options.solver(method) as solver:
        run = check_paths(paths, Policy(update, tolerance, require_baseline, solver, timeline), exclude)
    for problem in (problem for model in run.models for problem in model.errors):
        console.warn(str(problem))
    if junit is not None:
        console.emit(check_formats.check_junit(run), junit)
    form = options.chosen_format(form, output)
    if form == "json":
        console.emit(render_json(check_formats.check_json(run)), output)
    elif form == "markdown":
        options.emit_page(check_formats.check_page(run), form, output)
    elif form == "github":
        console.emit(check_formats.check_github(run, os.environ.get("GITHUB_WORKSPACE")), output)
    else:
        console.emit(check_formats.check_text(run, console.wants_colour(output)), output)
    return run.exit_status
