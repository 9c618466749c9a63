"""Options and output that several commands share."""

from __future__ import annotations

import contextlib
import gc
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from qnet.cli import console
from qnet.model.errors import refusal
from qnet.model.units import parse_count, parse_share
from qnet.reports.page import Part

if TYPE_CHECKING:
    from qnet.model.model import Model
    from qnet.model.result import Result
    from qnet.solving.solve import Solver
    from qnet.tables.options import TimelineOptions

Command = TypeVar("Command", bound=Callable[..., Any])

# Nothing is checked here: the code that opens a file has the better message.
FILE = click.Path(readable=False, allow_dash=True)


SHARE = click.types.FuncParamType(parse_share)
SHARE.name = "share"
COUNT = click.types.FuncParamType(parse_count)
COUNT.name = "count"


def method_option(command: Command) -> Command:
    meaning = (
        "auto (default): formulas, checked by a simulation unless exact. exact: refuse anything less. "
        "approximate: never simulate."
    )
    choice = click.Choice(("auto", "exact", "approximate", "simulate"), case_sensitive=False)
    return click.option("--method", type=choice, default="auto", help=meaning)(command)


def executor_options(command: Command) -> Command:
    command = click.option(
        "--cluster", metavar="ADDRESS", help="Run on a Dask cluster, as in tcp://host:8786."
    )(command)
    meaning = "How many cores to use; the figures do not depend on it. Default: all."
    return click.option("--workers", type=click.IntRange(1, 1024), metavar="N", help=meaning)(command)


def plot_format(path: str | None) -> str:
    if path is None:
        return ""
    from qnet.reports.plots import PLOT_FORMATS
    from qnet.reports.rendering import picture_format

    return picture_format(path, PLOT_FORMATS)


def emit_rows(
    document: Mapping[str, Any], rows: Sequence[Mapping[str, Any]], form: str, output: str | None
) -> None:
    from qnet.reports.data import render_csv, render_json

    columns = list(dict.fromkeys(name for row in rows for name in row))
    console.emit(render_json(document) if form == "json" else render_csv(columns, rows), output)


@contextlib.contextmanager
def solver(method: str) -> Iterator[Solver]:
    """A Solver whose simulations show a progress bar."""
    from qnet.cli.progress import progress_bar
    from qnet.solving.solve import Solver

    with progress_bar("Simulating") as listener:
        yield Solver(method, listener=listener)


def collect_often() -> None:
    """Undo the command line's seldom collection of garbage, before many solves that may each leave some."""
    gc.set_threshold(2000, 10, 10)


def exit_status(result: Result) -> int:
    if result._is_interrupted:
        return console.INTERRUPTED
    return 0 if result.stable else 1


def model_options(command: Command) -> Command:
    command = click.option("--scenario", metavar="NAME", help="Use one of the model's scenarios.")(command)
    meaning = "Override a param, NODE.FIELD, arrivals.NODE or population. May be repeated."
    command = click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help=meaning)(command)
    return click.argument("path", metavar="MODEL", type=FILE)(command)


def output_options(*formats: str) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        command = click.option("-o", "--output", type=FILE, metavar="FILE", help="Write the report to FILE.")(
            command
        )
        meaning = "Default: text, or what the ending of --output implies."
        return click.option(
            "--format", "form", type=click.Choice(formats, case_sensitive=False), help=meaning
        )(command)

    return decorate


def chosen_format(form: str | None, output: str | None) -> str:
    option = next(one for one in click.get_current_context().command.params if one.name == "form")
    assert isinstance(option.type, click.Choice)
    ending = os.path.splitext(output or "")[1].lower().lstrip(".").replace("md", "markdown")
    return form or (ending if ending in option.type.choices else "text")


def pairs(texts: Sequence[str], option: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if not name.strip() or not value.strip():
            raise refusal(f"{option} {text}", f"a name and a value are needed; write it as in {example}")
        found.pop(name.strip(), None)
        found[name.strip()] = value.strip()
    return found


def load_model(
    path: str, scenario: str | None, settings: Sequence[str], timeline: TimelineOptions | None = None
) -> Model:
    """``timeline`` is what ``data_options.timeline_options`` passes to a command."""
    from qnet.loading.document import load_file, variant

    return variant(load_file(path, timeline), scenario, pairs(settings, "--set", "db.servers=2"))


def check_new(path: str | None, remedy: str = "name another") -> None:
    """Refuse an output that only --force may replace."""
    from qnet.tables.destinations import is_taken

    if path is not None and path != "-" and is_taken(path):
        raise refusal(path, f"this file exists; {remedy}, or add --force to replace it")


def check_outputs(inputs: Sequence[str], *outputs: str | None) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input.

    Files that ``inputs`` lead to, such as a model's samples, are guarded as they come to be read.
    """
    files = [output for output in outputs if output is not None and output != "-"]
    if not files:
        return
    from qnet.regression.baselines import baseline_path
    from qnet.tables.file_guard import keep_outputs_off, note_input
    from qnet.tables.text_files import plan_output

    for output in files:
        plan_output(output)
    for path in inputs:
        if path != "-":
            note_input(path, path)
            if os.path.isfile(baseline := baseline_path(path)):
                keep_outputs_off(baseline, f"the baseline of {path}")


def emit_page(page: Sequence[Part], form: str, output: str | None) -> None:
    if form == "markdown":
        from qnet.reports.markdown import render_markdown

        console.emit(render_markdown(page), output)
    else:
        from qnet.reports.terminal import render_text

        console.emit(render_text(page, console.wants_colour(output)), output)
