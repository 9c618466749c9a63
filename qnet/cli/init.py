"""``qnet init``."""

from __future__ import annotations

import os
import sys

import click

from qnet.cli import console, options
from qnet.model.text import listed, printable


@click.command("init")
@click.argument("path", metavar="[FILE]", type=options.FILE, required=False)
@click.option(
    "--example", "name", metavar="NAME", help="Write this example, with any data file that it names."
)
@click.option("--list", "lists", is_flag=True, help="Name the examples.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(path: str | None, name: str | None, lists: bool, force: bool) -> None:
    """Write a commented starter model, or one of the examples.

    FILE is model.yaml unless you name another; - prints the model.

    \b
    Example:
      qnet init shop.yaml
      qnet init --example call-centre calls.yaml
    """
    import shlex
    from importlib.resources import files

    from qnet.cli.examples import Example, example
    from qnet.tables.text_files import write_file

    if lists:
        console.emit(_listing())
        return
    chosen = (
        Example(files("qnet.cli").joinpath("starter.yaml").read_text(encoding="utf-8"), {})
        if name is None
        else example(name)
    )
    # In `qnet init > shop.yaml` the shell has already made the file, and wants the model in it.
    path = path or ("-" if _is_output_a_model_file() else "model.yaml")
    beside = {os.path.join(os.path.dirname(path), file): data for file, data in chosen.data_files.items()}
    for taken in () if force else (path, *beside):
        options.check_new(taken, "name another" if taken == path else "name a file in another folder")
    for file, data in beside.items():
        write_file(file, data)
    console.emit(chosen.text, path)
    if path != "-":
        wrote = listed([path, *beside])
        console.emit(
            printable(f"Wrote {wrote}. Next: qnet solve {shlex.quote(path)} --diagram model.svg") + "\n"
        )
    elif beside:
        console.warn(f"Wrote {listed(list(beside))}, which the model reads.")


def _listing() -> str:
    import textwrap

    from qnet.cli.examples import example, example_names

    names = example_names()
    width = max(map(len, names)) + 2
    lines = (
        textwrap.fill(
            example(name).summary, 80, initial_indent=name.ljust(width), subsequent_indent=" " * width
        )
        for name in names
    )
    return "\n".join(lines) + "\n"


def _is_output_a_model_file() -> bool:
    try:
        output = os.fstat(sys.stdout.fileno())
        models = (entry for entry in os.scandir() if entry.name.endswith((".yaml", ".yml")))
        return any(os.path.samestat(output, entry.stat()) for entry in models)
    except (OSError, ValueError, AttributeError):
        return False
