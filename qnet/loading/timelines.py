"""A model's ``timeline``: its start, and the name, length and network of each period."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple, get_args

from qnet.loading.overriding import Setting
from qnet.loading.period_checks import slotted_node
from qnet.loading.periods import GEO_FAULT, PeriodReader, StatedPeriod
from qnet.loading.reader import Reader, Skip
from qnet.loading.schema import TimelineSpec
from qnet.loading.tree import BROKEN, Path
from qnet.model import limits
from qnet.model.chain import Chain
from qnet.model.errors import ModelError, Place, Problem, refusal
from qnet.model.network import Network
from qnet.model.text import quoted, suggestion
from qnet.model.timeline import Period, Start, Timeline
from qnet.model.units import Units

PATH = ("timeline",)
TOO_MANY = f"over the limit of {limits.PERIODS:,} periods; use fewer and longer ones"


class StatedTimeline(NamedTuple):
    """The periods as a model or a table gives them. ``clock`` is the time of day at the start, in seconds."""

    place: Place
    periods: tuple[StatedPeriod, ...]
    clock: float | None = None
    notes: tuple[str, ...] = ()
    accounts: tuple[str, ...] = ()
    every: Setting | None = None
    """The length that every row of a table is said to have."""


def read_start(reader: Reader, text: str | None) -> Start:
    word = "empty" if text is None else text.strip().lower()
    starts: tuple[Start, ...] = get_args(Start)
    if word not in starts and text != BROKEN:
        remedy = suggestion(word, starts)
        if word[:1].isdigit():
            remedy += ", as this says how full the system is at first; clock times go in a table"
        reader.complain((*PATH, "start"), f"unknown start {quoted(word)}; {remedy}")
    return next((start for start in starts if start == word), "empty")


def listed_periods(reader: Reader, spec: TimelineSpec) -> StatedTimeline:
    """The periods that stand in the model file."""
    path: Path = (*PATH, "periods")
    if not spec.periods or reader.is_damaged(path):
        example = "periods: [{for: 10min}, {for: 30s, set: {load: 3 * $load}}]"
        raise reader.missing(
            path, f"the timeline has no periods; list some, as in {example}, or name a table"
        )
    if len(spec.periods) > limits.PERIODS:
        raise reader.complain(path, TOO_MANY, at_key=True)
    periods: dict[str, StatedPeriod] = {}
    for index, own in enumerate(spec.periods):
        at = (*path, index)
        name = str(index + 1) if own.name is None else own.name.strip()
        key, length = (
            ((*at, "for"), getattr(own, "for")) if getattr(own, "for") else ((*PATH, "every"), spec.every)
        )
        if length == BROKEN:
            continue
        if length is None:
            reader.missing(at, "this period has no length; add one, as in {for: 10min}")
        elif not name:
            reader.complain((*at, "name"), "this name is blank; write one, or remove it")
        elif name in periods:
            reader.complain((*at, "name"), f"two periods are named {quoted(name)}; rename one")
        elif not reader.is_damaged(at):
            settings = tuple(
                Setting(what, value, reader.place((*at, "set", what), False))
                for what, value in (own.set or {}).items()
            )
            stated = Setting("for", length, reader.place(key, False))
            periods[name] = StatedPeriod(name, reader.place(at, True), stated, settings)
    if len(periods) < len(spec.periods):
        raise Skip
    return StatedTimeline(reader.place(PATH, True), tuple(periods.values()))


def check_system(system: Network | Chain, place: Place) -> Network:
    """Refuse a model that can have no timeline."""
    if isinstance(system, Chain):
        remedy = "remove it, and ask for the chain's state after a time with qnet solve --at"
        raise refusal(place, f"a timeline is for networks, and this is a Markov chain; {remedy}")
    if node := slotted_node(system):
        raise refusal(place, f"{quoted(node)} has a Geo time: {GEO_FAULT}")
    return system


def read_timeline(stated: StatedTimeline, start: Start, written: Network, periods: PeriodReader) -> Timeline:
    size = len({period.key for period in stated.periods}) * len(written.stations) * len(written.workloads)
    if size > limits.NODES:
        cause = f"the nodes, counted for each class and each period, are over the limit of {limits.NODES:,}"
        raise refusal(stated.place, f"{cause}; use fewer and longer periods")
    problems: list[Problem] = []
    ends: list[float] = []
    try:
        ends = _ends(stated, periods)
    except ModelError as error:
        problems += error.problems
    try:
        networks = periods.networks(stated.periods)
    except ModelError as error:
        raise ModelError(sorted({*problems, *error.problems})) from None
    if not ends:
        raise ModelError(sorted(set(problems)))
    rows = zip(stated.periods, [0.0, *ends], ends, networks, strict=False)
    built = tuple(Period(one.name, begin, end, network) for one, begin, end, network in rows)
    return Timeline(built, start, stated.clock)


def read_lengths(reader: Reader, units: Units, stated: Sequence[Setting]) -> list[float]:
    """The lengths of periods, in the model's time unit. ``reader`` is of no further use."""
    own = reader.place
    reader.place = lambda path, at_key: stated[int(path[1])].place if path[0] == "for" else own(path, at_key)
    reader.keep_to(units)
    lengths = []
    for index, (_, text, _) in enumerate(stated):
        with contextlib.suppress(Skip):
            if reader.value(text, ("for", index), "time") <= 0:
                raise reader.complain(
                    ("for", index), f"a period of {quoted(text)} has no length; write a time above 0"
                )
            lengths.append(reader.positive(text, ("for", index), "time"))
    reader.units()
    if reader.problems or len(lengths) < len(stated):
        raise ModelError(sorted(set(reader.problems)))
    return lengths


def _ends(stated: StatedTimeline, periods: PeriodReader) -> list[float]:
    """The time from the start of the timeline to each period's end."""
    texts = [period.length for period in stated.periods]
    distinct = list(dict.fromkeys([*texts, *([stated.every] if stated.every else [])]))
    values = dict(
        zip(distinct, read_lengths(periods.reader_for(periods.written), periods.units, distinct), strict=True)
    )
    lengths = [values[text] for text in texts]
    for text, length in zip(texts, lengths, strict=True):
        if stated.every and not math.isclose(length, values[stated.every], rel_tol=1e-6):
            cause = f"the table makes the period at {text.place} last {periods.units.show(length, 'time')}"
            raise refusal(
                stated.every.place, f"{cause}, and not {stated.every.value}; remove this, or mend the table"
            )
    if min(lengths) < 1e-12 * math.fsum(lengths):
        place = texts[lengths.index(min(lengths))].place
        raise refusal(place, "this period is too short to count beside the others; lengthen it, or remove it")
    return [math.fsum(lengths[:count]) for count in range(1, len(lengths) + 1)]
