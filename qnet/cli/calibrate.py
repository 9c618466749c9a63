"""``qnet calibrate``."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from qnet.cli import console, data_options, options
from qnet.model.errors import refusal
from qnet.model.text import printable

if TYPE_CHECKING:
    from qnet.loading.model_writing import WrittenModel
    from qnet.planning.calibration.runs import MeasuredRuns
    from qnet.planning.calibration.unknowns import Point, Unknowns


class _Command(click.Command):
    """Lets one ``--fit`` take several names, up to the next option or the model's file."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled: list[str] = []
        for word in args:
            is_after_name = spelled[-2:-1] == ["--fit"] or "".join(spelled[-1:]).startswith("--fit=")
            is_file = word.lower().endswith((".yaml", ".yml", ".json")) or os.path.isfile(word)
            spelled += ["--fit", word] if is_after_name and not (word.startswith("-") or is_file) else [word]
        return super().parse_args(ctx, spelled)


@click.command("calibrate", cls=_Command)
@options.model_options
@click.option(
    "--fit", "fitted", multiple=True, metavar="NAME...", help="The values to find, named as for --set."
)
@data_options.table_options
@click.option(
    "--model", "model_path", type=options.FILE, metavar="FILE", help="Write the model with the fitted values."
)
@click.option("--force", is_flag=True, help="Let --model replace a file, other than MODEL itself.")
@click.option(
    "--plot",
    type=options.FILE,
    metavar="FILE",
    help="Draw measured and predicted against load, as .svg or .png.",
)
@options.method_option
@options.output_options("text", "json", "markdown", "csv")
def command(
    path: str,
    scenario: str | None,
    settings: tuple[str, ...],
    fitted: tuple[str, ...],
    model_path: str | None,
    force: bool,
    plot: str | None,
    method: str,
    form: str | None,
    output: str | None,
    **tabled: Any,
) -> int:
    """Find the values that make a model match measured runs.

    The table has a run in each row. Its headers are settings, such as population, or metrics, such as
    system.response_time (ms); --map gives any other header such a name. The model's own values are the first
    guess. The exit status is 1 if no values make every run stable.

    \b
    Example:
      qnet calibrate shop.yaml --table steps.csv --fit web.service_time db.service_time \\
          --model fitted.yaml --plot fit.svg
    """
    from qnet.loading.document import load_text, variant
    from qnet.loading.sample_files import SampleFiles
    from qnet.model.limits import FILE_BYTES
    from qnet.planning.calibration.calibrating import calibrate
    from qnet.planning.calibration.run_tables import read_runs
    from qnet.planning.calibration.unknowns import Unknowns, read_fitted
    from qnet.reports.calibration_page import calibration_page
    from qnet.tables.encodings import decode
    from qnet.tables.text_files import read_bytes, source_name, write_file

    names = [name.strip() for text in fitted for name in text.split(",") if name.strip()]
    if (file := data_options.case_file(**tabled)) is None:
        raise click.UsageError("give the measured runs with --table FILE")
    if not names:
        raise click.UsageError("say which values to find, as in --fit db.service_time")
    if path == file.path == "-":
        raise refusal("--table -", "standard input holds the model; name a file")
    options.check_outputs([path, file.path], output, plot, model_path)
    if not force:
        options.check_new(model_path)
    kind, form = options.plot_format(plot), options.chosen_format(form, output)
    data, source = read_bytes(path, FILE_BYTES), source_name(path)
    model = load_text(decode(data, source), source, SampleFiles(os.path.dirname(path)))
    model = variant(model, scenario, options.pairs(settings, "--set", "db.servers=2"))
    if model._timeline is not None:
        cause = "each run is fitted in its own steady state, and this model has a timeline"
        raise refusal(model._source.place("timeline"), f"{cause}; calibrate a copy without it")
    unknowns = Unknowns(model, read_fitted(model, names))
    runs = read_runs(model, file, unknowns.parameters)
    write = None if model_path is None else _writer(data, unknowns, runs, model_path)
    options.collect_often()
    with options.solver(method) as solver:
        found = calibrate(unknowns, runs, solver)
    if plot is not None:
        from qnet.reports.calibration_plot import calibration_plot

        write_file(plot, calibration_plot(found, kind))
    if write is not None and model_path is not None and found.failure is None:
        text, encoding, notes = write(found.uncertainty.point)
        found = found._replace(caveats=[*found.caveats, *notes])
        if model_path == "-":
            console.emit(text)
        else:
            write_file(model_path, text.encode(encoding, "backslashreplace"))
    elif write is not None:
        found, model_path = found._replace(caveats=[*found.caveats, "No model is written."]), None
    is_shown = model_path != "-" or output is not None
    if is_shown and form in ("json", "csv"):
        options.emit_rows(found.to_dict(), list(found.flat_rows()), form, output)
    elif is_shown:
        options.emit_page(calibration_page(found, None if model_path == "-" else model_path), form, output)
    for warning in found.warnings if form == "csv" or not is_shown else ():
        console.warn(printable(f"qnet: {warning}"))
    return int(found.failure is not None)


def _writer(
    data: bytes, unknowns: Unknowns, runs: MeasuredRuns, path: str
) -> Callable[[Point], WrittenModel]:
    """What gives the model's text with a point's values. It is tried at once, so as to refuse before the work."""
    from qnet.loading.model_writing import model_with_values
    from qnet.planning.calibration.calibrating import new_values
    from qnet.tables.destinations import descriptor_link

    folder = None if path == "-" or descriptor_link(path) else os.path.dirname(path)
    varied = [one.name for one in runs.cases.parameters]

    def write(point: Point) -> WrittenModel:
        return model_with_values(data, unknowns.model, new_values(unknowns, point), folder, varied)

    write(unknowns.guess)
    return write
