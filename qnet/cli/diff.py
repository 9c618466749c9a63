"""``qnet diff``."""

from __future__ import annotations

import click

from qnet.cli import console, data_options, options
from qnet.model.text import printable, quoted
from qnet.tables.options import TimelineOptions


@click.command("diff")
@click.argument("paths", metavar="OLD NEW", nargs=-1, required=True, type=options.FILE)
@click.option("--rev", metavar="REV", help="Compare one file with itself at this git revision.")
@click.option("--tolerance", type=options.SHARE, default="0", help="Leave out figures that changed by less.")
@click.option("--all", "everything", is_flag=True, help="List every change, not just the largest.")
@click.option("--exit-code", is_flag=True, help="Exit with 1 if anything changed.")
@data_options.timeline_options
@options.method_option
@options.output_options("text", "json", "markdown")
def command(
    paths: tuple[str, ...],
    rev: str | None,
    tolerance: float,
    everything: bool,
    exit_code: bool,
    timeline: TimelineOptions,
    method: str,
    form: str | None,
    output: str | None,
) -> int:
    """Show what changed between two models or baselines.

    With --timeline, both models are compared over that one.

    \b
    Example:
      qnet diff shop.baseline.json shop.yaml
      qnet diff --rev main shop.yaml
    """
    from qnet.regression.diffing import diff, read_side
    from qnet.regression.git_revisions import find_revision
    from qnet.reports.data import render_json
    from qnet.reports.diff_page import diff_json, diff_page

    if len(paths) != (2 if rev is None else 1):
        raise click.UsageError("name two files, OLD and NEW, or one file with --rev")
    if timeline.path == "-":
        raise click.UsageError("--timeline is read for each model; name a file")
    options.check_outputs([*paths, timeline.path or "-"], output)
    revision = None if rev is None else find_revision(rev, paths[0])
    if rev is not None and revision is not None and revision.name != rev:
        console.warn(printable(f"qnet: there is no local {quoted(rev)}, so {revision.name} is used"))
    old, new = read_side(paths[0], revision, timeline), read_side(paths[-1], None, timeline)
    options.collect_often()
    with options.solver(method) as solver:
        found = diff(old, new, tolerance, solver)
    form = options.chosen_format(form, output)
    if form == "json":
        console.emit(render_json(diff_json(found)), output)
    else:
        options.emit_page(diff_page(found, everything), form, output)
    return int(exit_code and bool(found.differences))
