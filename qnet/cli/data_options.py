"""The options that say how to read a data file."""

from __future__ import annotations

import click

from qnet.cli.options import FILE, Command

DECIMAL = click.option(
    "--decimal",
    type=click.Choice(("point", "comma")),
    help="The file's decimal mark, where 1,234 leaves it open.",
)


def table_options(command: Command) -> Command:
    command = DECIMAL(command)
    meaning = "A column of the table that only names its rows. May be repeated."
    command = click.option("--label", "labels", multiple=True, metavar="COLUMN", help=meaning)(command)
    meaning = "A case in each row, under headers such as load or db.servers."
    return click.option("--table", type=FILE, metavar="FILE", help=meaning)(command)


def spelling_options(command: Command) -> Command:
    for option in (
        click.option(
            "--skip-bad-rows", is_flag=True, help="Report rows that cannot be used, and go on without them."
        ),
        click.option(
            "--timezone", metavar="ZONE", help="The zone of times that name none, as in Europe/Berlin."
        ),
        click.option(
            "--date-order", type=click.Choice(("dmy", "mdy", "ymd")), help="How to read 03/04/2026."
        ),
        DECIMAL,
        click.option("--unit", metavar="UNIT", help="The unit of bare numbers: ns, us, ms, s, min, h or d."),
    ):
        command = option(command)
    return command
