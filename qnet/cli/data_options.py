"""The options that say how to read a data file."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, cast

import click

from qnet.cli.options import FILE, Command, pairs
from qnet.tables.options import DATE_ORDERS, DECIMAL_MARKS, CaseFile, ReadOptions, TimelineOptions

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
_TABLE = click.option(
    "--table",
    type=FILE,
    metavar="FILE",
    help="A case in each row, under headers such as load or db.servers.",
)
_TIMELINE = (
    click.option(
        "--timeline", type=FILE, metavar="FILE", help="A period in each row, in place of the model's own."
    ),
    click.option(
        "--every", metavar="TIME", help="The length of the timeline's rows, if it has no clock times."
    ),
)
_COLUMNS = (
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
    return _all_of(_TABLE, *_COLUMNS, *_ANY_FILE)(command)


def timeline_options(command: Command) -> Command:
    """``--timeline``, ``--every`` and the options of their table. The command gets them as one, ``timeline``.

    Above ``table_options`` it shares their options, which are those of ``--table`` if that is given.
    """
    has_table = any(option.name == "table" for option in getattr(command, "__click_params__", ()))

    @functools.wraps(command)
    def run(timeline: str | None, every: str | None, **given: Any) -> Any:
        stated = {key: given.pop(key) for key in ("date", "date_order", "timezone")}
        if given.get("table") is None:
            stated |= {
                key: given.pop(key) for key in ("mapped", "labels", *ReadOptions._fields) if key in given
            }
        labels, mapped = stated.pop("labels", ()), tuple(_mapped(stated.pop("mapped", ())).items())
        options = TimelineOptions(timeline, every, labels, mapped, ReadOptions(**stated))
        return command(timeline=options, **given)

    shared = () if has_table else (*_COLUMNS, *_ANY_FILE)
    return _all_of(*_TIMELINE, *shared, *_TIMESTAMPS)(cast(Command, run))


def _mapped(texts: tuple[str, ...]) -> dict[str, str]:
    return pairs(texts, "--map", '"Avg Handle Time=aht"')


def case_file(
    table: str | None, mapped: tuple[str, ...] = (), labels: tuple[str, ...] = (), **reading: Any
) -> CaseFile | None:
    if table is None:
        if mapped or reading.get("where"):
            raise click.UsageError("--map and --where say how to read a table; give it with --table FILE")
        return None
    return CaseFile(table, labels, _mapped(mapped), ReadOptions(**reading))
