"""``qnet check``."""

from __future__ import annotations

import os

import click

from qnet.cli import console, options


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
@options.method_option
@options.output_options("text", "json", "markdown", "github")
def command(
    paths: tuple[str, ...],
    update: bool,
    tolerance: float,
    require_baseline: bool,
    exclude: tuple[str, ...],
    junit: str | None,
    method: str,
    form: str | None,
    output: str | None,
) -> int:
    """Hold models to their expectations and baselines.

    Each PATH is a model, or a folder to search. The exit status is 1 if a model falls short, and 2 if one
    is not valid.

    \b
    Example:
      qnet check models/ --junit qnet.xml
    """
    from qnet.regression.checking import Policy, check_paths
    from qnet.reports import check_formats
    from qnet.reports.data import render_json

    options.check_outputs(paths, output, junit)
    options.collect_often()
    with options.solver(method) as solver:
        run = check_paths(paths, Policy(update, tolerance, require_baseline, solver), exclude)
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
