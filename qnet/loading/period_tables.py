"""The rows of a table as the periods of a timeline."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qnet.loading.expressions import INFINITY_WORDS, QuantityError, parse
from qnet.loading.metrics import read_metric
from qnet.loading.overriding import Setting
from qnet.loading.periods import StatedPeriod
from qnet.loading.reader import Skip
from qnet.loading.settable import Settable
from qnet.loading.setting_tables import SettingTable, wanted_headers
from qnet.loading.timelines import TOO_MANY, StatedTimeline, read_lengths
from qnet.model import limits
from qnet.model.errors import ModelError, Problem, refusal
from qnet.model.model import Model
from qnet.model.text import counted, listed, quoted
from qnet.model.units import SECONDS
from qnet.tables.intervals import Intervals, clock_columns, read_intervals, shown_length
from qnet.tables.options import CaseFile
from qnet.tables.reading import parse_table
from qnet.tables.table import DataTable, is_blank, plain, split_unit

if TYPE_CHECKING:
    from qnet.loading.document import Document

_LENGTH = Settable("for", ("timeline", "every"), "time")
# What `qnet size` writes beside a plan, besides metrics.
_REPORTING = re.compile(r"met|confirmed|reason|.*_(?:ci|alone)(?: \(.*\))?", re.S)


def table_periods(document: Document, model: Model, data: bytes, file: CaseFile) -> StatedTimeline:
    """A row that does not say how long it is has a length of None. ``model`` is the one as written."""
    table = parse_table(data, file.path, wanted_headers(document.spec, file), file.options)
    if len(table.lines) > limits.PERIODS:
        remedy = f"{TOO_MANY}, or choose rows with {file.options.spelled('where')}"
        raise refusal(table.place(limits.PERIODS), f"the table has {len(table.lines):,} rows, {remedy}")
    table.finish()
    mapped = {header: name for header, name in file.mapped.items() if name != "for"}
    sheet = SettingTable(document, model, table, file._replace(mapped=mapped), "--timeline")
    lengths = _stated_lengths(sheet, [header for header in file.mapped if header not in mapped])
    reporting = _reporting_columns(sheet)
    intervals = _intervals(sheet, lengths)
    unnamed = (column for column in sheet.free() if sheet.named_by(column) is None)
    sheet.labels += [column for column in unnamed if plain(table.label(column)) == "name"]
    sheet.sort_columns()
    _check_distinct(sheet)
    for column in (column for column in sheet.free() if sheet.named_by(column)):
        if all(map(is_blank, table.columns[column])):
            table.note(
                None, f"{table.shown(column)} has no values, so the model's own holds in every period."
            )
    columns = [(one.name, _setting_texts(sheet, column)) for column, one in sheet.turned.items()]
    periods = []
    for row, name in enumerate(_names(sheet, intervals)):
        place, length = table.place(row), lengths[row] or None
        if intervals and intervals.lengths[row] is not None:
            length = f"{intervals.lengths[row]:.15g}s"
        settings = tuple(Setting(what, texts[row], place) for what, texts in columns if texts[row])
        periods.append(StatedPeriod(name, place, Setting("for", length, place), settings))
    account = sheet.account()
    if reporting:
        does = "reports, and is" if len(reporting) == 1 else "report, and are"
        account += f" {listed([table.shown(column) for column in reporting], most=8)} only {does} ignored."
    clock = intervals.clock if intervals else None
    return StatedTimeline(table.place(), tuple(periods), clock, tuple(table.notes), (account,))


def _stated_lengths(sheet: SettingTable, headers: Sequence[str]) -> list[str]:
    """The cells of the column ``for``, or of the one that is mapped to that."""
    table = sheet.table
    column = table.named(headers[0]) if headers else table.find(["for"])
    if column is None:
        return [""] * len(table.lines)
    table.roles[column] = "lengths"
    return sheet.texts(column, _LENGTH)


def _reporting_columns(sheet: SettingTable) -> list[int]:
    """Set aside the columns that hold a plan's figures and verdicts."""
    table, names = sheet.table, sheet.document.names()
    reader = sheet.document.reader(sheet.document.overridden())

    def is_metric(header: str) -> bool:
        for text in (header, split_unit(header)[0]):
            reader.problems.clear()
            with contextlib.suppress(Skip):
                return bool(read_metric(reader, text, ("timeline",), names))
        return False

    headers = {column: table.label(column) for column in sheet.free() if sheet.named_by(column) is None}
    found = [
        column for column, header in headers.items() if _REPORTING.fullmatch(header) or is_metric(header)
    ]
    table.roles |= dict.fromkeys(found, "")
    return found


def _intervals(sheet: SettingTable, lengths: Sequence[str]) -> Intervals | None:
    table, unit = sheet.table, sheet.model.time_unit
    # The header "start" is also the name of a field, which never holds a clock time.
    free = [
        column
        for column in range(len(table.columns))
        if column not in table.roles
        and column not in sheet.mapped
        and ((own := sheet.named_by(column)) is None or own.path == ("start",))
        and not sheet.is_measure(column)
    ]
    columns = clock_columns(table, [column for column in free if column == 0 or column not in sheet.labels])
    if columns is None:
        return None
    if unit is None:
        message = "clock times need a model with units, and this one has none; add one, as in time_unit: min"
        raise refusal(table.place(0), message)
    stated = {row: Setting("for", text, table.place(row)) for row, text in enumerate(lengths) if text}
    reader = sheet.document.reader(sheet.document.overridden())
    seconds = dict(zip(stated, read_lengths(reader, sheet.model._units, list(stated.values())), strict=True))
    known = [seconds[row] * SECONDS[unit] if row in seconds else None for row in range(len(lengths))]
    intervals = read_intervals(table, columns, free, known)
    if len(set(intervals.lengths)) == 1 and (length := intervals.lengths[0]):
        table.forms[next(column for column in columns if column is not None)] = (
            f"({shown_length(length)} each)"
        )
    sheet.labels = [column for column in sheet.labels if column not in table.roles]
    return intervals


def _check_distinct(sheet: SettingTable) -> None:
    table, seen = sheet.table, dict[object, int]()
    for column, one in sheet.turned.items():
        if (first := seen.setdefault(one.path, column)) != column:
            both = f"{table.shown(first)} and {table.shown(column)}"
            raise refusal(table.place(), f"{both} both set {quoted(one.name)}; keep one")


def _setting_texts(sheet: SettingTable, column: int) -> list[str]:
    """A column's values. A blank one leaves the model's own, with a warning."""
    table, texts = sheet.table, sheet.texts(column)
    problems = []
    for row, text in enumerate(texts if sheet.turned[column].dimension != "name" else ()):
        try:
            if text and text.lower() not in INFINITY_WORDS and not text.startswith(("{", "[")):
                parse(text)
        except QuantityError as error:
            problems.append(Problem(table.place(row), f"under {table.shown(column)}, {error}"))
    if problems:
        raise ModelError(problems[: limits.PROBLEMS])
    if blanks := [row for row, text in enumerate(texts) if not text]:
        more = f" and in {counted(len(blanks) - 1, 'more row')}" if blanks[1:] else ""
        table.note(
            blanks[0],
            f"{table.shown(column)} has no value here{more}, so the model's own "
            f"{sheet.turned[column].name} holds; write 0 if there is none.",
        )
    return texts


def _names(sheet: SettingTable, intervals: Intervals | None) -> list[str]:
    """A column of names, or else the clock times, the labels or the rows' numbers, made unique."""
    table = sheet.table
    named = [column for column in sheet.labels if plain(table.label(column)) == "name"]
    fallbacks = intervals.names if intervals else [str(row + 1) for row in range(len(table.lines))]
    columns = named[:1] or ([] if intervals else _telling(table, sheet.labels))
    for column in set(sheet.labels).difference(columns):
        del table.roles[column]
    table.roles |= dict.fromkeys(columns, "names")
    texts = [sheet.label_texts(column) for column in columns]
    names: dict[str, None] = {}
    seen = Counter[str]()
    for row, fallback in enumerate(fallbacks):
        name = base = " ".join(own[row] for own in texts if not is_blank(own[row])) or fallback
        while name in names:
            seen[base] += 1
            name = f"{base} ({seen[base] + 1})"
        names[name] = None
    return list(names)


def _telling(table: DataTable, labels: Sequence[int]) -> list[int]:
    """The first columns of labels that together tell the rows apart, or else the first alone."""
    for count in range(1, min(len(labels), 3) + 1):
        if len(set(zip(*(table.columns[column] for column in labels[:count]), strict=True))) == len(
            table.lines
        ):
            return list(labels[:count])
    return list(labels[:1])
