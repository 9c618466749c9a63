"""The options that say how to read a data file."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from qnet.cli.options import FILE, Command, pairs
from qnet.tables.options import DATE_ORDERS, DECIMAL_MARKS, ReadOptions

if TYPE_CHECKING:
    from qnet.planning.cases import CaseFile

_ANY_FILE = (
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep these rows; != drops them. May be repeated.",
    ),
    click.option("--missing", multiple=True, metavar="TEXT", help="A spelling of no value. May be repeated."),
    click.option("--unit", metavar="UNIT", help="The unit of bare times: ns, us, ms, s, min, h or d."),
    click.option(
        "--decimal",
        type=click.Choice(tuple(DECIMAL_MARKS)),
        help="The file's decimal mark, where 1,234 leaves it open.",
    ),
    click.option("--delimiter", metavar="SIGN", help="What separates cells: a character, or tab or space."),
    click.option("--encoding", metavar="NAME", help="The file's code page, as in cp1251."),
    click.option("--sheet", metavar="NAME", help="A workbook's sheet, by name or counted from 1."),
    click.option(
        "--skip-bad-rows", is_flag=True, help="Report rows that cannot be used, and go on without them."
    ),
)
_TIMESTAMPS = (
    click.option("--date", metavar="COLUMN", help="The column that gives the day of clock times, or none."),
    click.option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read 03/04/2026."),
    click.option("--timezone", metavar="ZONE", help="The zone of times that name none, as in Europe/Berlin."),
)
_CASES = (
    click.option(
        "--table",
        type=FILE,
        metavar="FILE",
        help="A case in each row, under headers such as load or db.servers.",
    ),
    click.option(
        "--map",
        "mapped",
        multiple=True,
        metavar="HEADER=NAME",
        help="What a column of the table sets. May be repeated.",
    ),
    click.option(
        "--label",
        "labels",
        multiple=True,
        metavar="COLUMN",
        help="A column of the table that only names its rows. May be repeated.",
    ),
)


def _all_of(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def measurement_options(command: Command) -> Command:
    """The options of a log or a file of samples, which are the fields of ``ReadOptions``."""
    return _all_of(*_ANY_FILE, *_TIMESTAMPS)(command)


def table_options(command: Command) -> Command:
    """The options that ``case_file`` takes."""
    return _all_of(*_CASES, *_ANY_FILE)(command)


def case_file(
    table: str | None, mapped: tuple[str, ...], labels: tuple[str, ...], **reading: Any
) -> CaseFile | None:
    from qnet.planning.cases import CaseFile

    if table is None:
        if mapped or reading["where"]:
            raise click.UsageError("--map and --where say how to read a table; give it with --table FILE")
        return None
    return CaseFile(table, labels, pairs(mapped, "--map", '"Avg Handle Time=aht"'), ReadOptions(**reading))
