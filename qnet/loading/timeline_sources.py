"""Where a timeline's periods come from: the model, its table or ``--timeline``, and the settings that change them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qnet.loading.overriding import Overridden, Setting
from qnet.loading.period_doubts import hidden_settings, miscounted_rates
from qnet.loading.periods import PeriodReader
from qnet.loading.reader import Reader, Skip
from qnet.loading.schema import TimelineSpec
from qnet.loading.timelines import PATH, StatedTimeline, check_system, listed_periods, read_timeline
from qnet.loading.tree import BROKEN
from qnet.model import limits
from qnet.model.errors import ModelError, Place, Problem, UnknownNameError, refusal
from qnet.model.fields import TIMELINE_TABLE_FIELDS
from qnet.model.model import Model
from qnet.model.text import quoted, suggestion
from qnet.model.timeline import Start
from qnet.tables.options import (
    DATE_ORDERS,
    LISTED_KEYS,
    TIMELINE_KEYS,
    CaseFile,
    ReadOptions,
    TimelineOptions,
)
from qnet.tables.text_files import read_bytes, source_name

if TYPE_CHECKING:
    from qnet.loading.document import Document


def with_timeline(
    document: Document, model: Model, written: Overridden, listed: StatedTimeline | None, start: Start
) -> Model:
    """The model with its timeline: the ``listed`` periods, or else those of a table."""
    given, reader = document.timeline, document.reader(written)
    place = reader.place(PATH, True) if given.path is None else Place(f"--timeline {given.path}")
    network = check_system(model._system, place)
    stated = with_settings(listed or tabled_periods(document, model, written, reader), written)
    periods = PeriodReader(written, document.reader, model._units)
    timeline = read_timeline(stated, start, network, periods)
    readers = periods.readers.values()
    doubts = tuple(dict.fromkeys([*model._doubts, *(one for own in readers for one in own.doubts)]))
    warnings = [*doubts, *model.warnings, *stated.notes, *(one for own in readers for one in own.warnings)]
    warnings += hidden_settings(written, stated.periods)
    if listed is None:
        warnings += miscounted_rates(reader, written, stated.periods, timeline, model._units)
    accounts = [*stated.accounts, *model._accounts, *(one for own in readers for one in own.accounts)]
    return replace(
        model,
        warnings=tuple(dict.fromkeys(warnings)),
        _source=replace(document, periods=stated.periods),
        _whole_params=model._whole_params.union(*(own.whole_params for own in readers)),
        _doubts=doubts,
        _accounts=tuple(dict.fromkeys(accounts)),
        _timeline=timeline,
    )


def check_options(spec: TimelineSpec | None, given: TimelineOptions) -> None:
    """Refuse options that say how to read a table, where there is none."""
    if given.path is None and not (spec and spec.table) and given != TimelineOptions():
        what = "say how to read a table" if given.every is None else "gives the length of a table's rows"
        place = "--map, --label, --sheet and their like" if given.every is None else f"--every {given.every}"
        subject = "these" if given.every is None else "this"
        raise refusal(place, f"{subject} {what}, and there is none; name one with --timeline FILE")


def own_periods(reader: Reader, spec: TimelineSpec, given: TimelineOptions) -> StatedTimeline | None:
    """The periods that stand in the model, or None if a table holds them."""
    if spec.table is not None and spec.periods is not None:
        raise reader.complain((*PATH, "table"), "table and periods each give the periods; keep one", True)
    if given.path is not None:
        return None
    if spec.table is None:
        for key in (key for key in TIMELINE_TABLE_FIELDS if getattr(spec, key) is not None):
            if not reader.is_damaged(PATH):
                message = (
                    f"{quoted(key)} says how to read a table; name one, as in table: day.csv, or remove it"
                )
                raise reader.complain((*PATH, key), message, at_key=True)
        return listed_periods(reader, spec)
    if spec.date_order not in (None, *DATE_ORDERS):
        remedy = suggestion(spec.date_order, DATE_ORDERS)
        raise reader.complain((*PATH, "date_order"), f"unknown order {quoted(spec.date_order)}; {remedy}")
    if any("=" not in one for one in _texts(spec.map)):
        raise reader.complain((*PATH, "map"), "say what each header sets, as in map: {Offered: calls}")
    if not spec.table.strip():
        raise reader.complain((*PATH, "table"), "this names no file; write one, as in table: day.csv")
    if spec.table == BROKEN or reader.is_damaged(PATH):
        raise Skip
    return None


def _texts(stated: str | list[str] | Mapping[str, str] | None) -> tuple[str, ...]:
    if isinstance(stated, Mapping):
        return tuple(f"{column}={value}" for column, value in stated.items())
    return (stated,) if isinstance(stated, str) else tuple(stated or ())


def tabled_periods(document: Document, model: Model, written: Overridden, reader: Reader) -> StatedTimeline:
    """The periods in ``--timeline``, or else in the model's table. The file is read once for all variants."""
    spec, given = written.spec.timeline, document.timeline
    assert spec is not None
    if given.path is None:
        file = _models_file(document.files.path(spec.table), spec, given)
    else:
        file = CaseFile(source_name(given.path), given.labels, dict(given.mapped), given.options)
    known, key = document.files.timelines, repr(file)
    if key not in known:
        from qnet.loading.period_tables import table_periods

        try:
            data = (
                document.files.content(spec.table)
                if given.path is None
                else read_bytes(given.path, limits.TABLE_BYTES)
            )
            known[key] = table_periods(document, model, data, file)
        except ModelError as error:
            # A fault of the file as a whole, such as that it is missing, belongs at the line that names it.
            place = reader.place((*PATH, "table"), False)
            known[key] = ModelError(
                one if one.place.line or given.path else Problem(place, str(one)) for one in error.problems
            )
    if isinstance(found := known[key], ModelError):
        raise ModelError(found.problems)
    every = (
        None if spec.every is None else Setting("every", spec.every, reader.place((*PATH, "every"), False))
    )
    if given.every is not None:
        every = Setting("every", given.every.replace("\x00", "\\x00"), Place(f"--every {given.every}"))
    for period in (period for period in found.periods if period.length.value is None and every is None):
        option = file.options.spelled("every", "30min")
        remedy = f"say {option}, or add a first column of clock times, or a column 'for'"
        raise refusal(period.place, f"nothing says how long this period is; {remedy}")
    periods = tuple(
        one._replace(length=every) if every and one.length.value is None else one for one in found.periods
    )
    is_binding = given.every is not None or given.path is None
    return found._replace(periods=periods, every=every if is_binding else None)


def _models_file(path: str, spec: TimelineSpec, given: TimelineOptions) -> CaseFile:
    """The model's own table. A command's options take the place of its keys."""
    stated: dict[str, Any] = {key: getattr(spec, key) for key in TIMELINE_KEYS}
    stated |= {key: _texts(stated[key]) for key in LISTED_KEYS}
    stated |= {key: value for key, value in given.options._asdict().items() if value}
    mapped = {
        header.strip(): name.strip() for header, _, name in (one.rpartition("=") for one in _texts(spec.map))
    }
    options = ReadOptions(**stated, in_model=True, is_strict=True)
    return CaseFile(path, (*_texts(spec.label), *given.labels), mapped | dict(given.mapped), options)


def with_settings(stated: StatedTimeline, written: Overridden) -> StatedTimeline:
    """The periods after settings such as ``timeline.spike.for=60s`` and ``timeline.spike.load=300/s``."""
    if not written.of_periods:
        return stated
    periods = {period.name: period for period in stated.periods}
    for name, setting in written.of_periods:
        if name not in periods:
            message = f"the timeline has no period {quoted(name)}; {suggestion(name, periods)}"
            raise UnknownNameError([Problem(setting.place, message)])
        own = periods[name]
        if setting.name == "for":
            periods[name], stated = own._replace(length=setting), stated._replace(every=None)
        else:
            periods[name] = own._replace(settings=(*own.settings, setting))
    return stated._replace(periods=tuple(periods.values()))
