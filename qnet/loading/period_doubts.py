"""Timelines that are valid as written, but were probably meant otherwise."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator

from qnet.loading.overriding import Overridden
from qnet.loading.periods import StatedPeriod
from qnet.loading.reader import Reader, Skip
from qnet.loading.settings import resolve
from qnet.loading.specs import as_tree
from qnet.loading.tree import Path
from qnet.model.errors import ModelError, Problem
from qnet.model.text import quoted
from qnet.model.timeline import Timeline
from qnet.model.units import Units

# A param over a stated length, as in $calls / 30min or $calls per $interval. A plain $calls / h is a rate per hour.
_COUNT_PER_TIME = re.compile(
    r"\$(\w+)(?:\s+[^\W\d]+)?\s*(?:/|\sper\s)\s*\(?(\$\w+|(?!1\s*[^\W\d])[\d.]+\s*[^\W\d]+)"
)


def miscounted_rates(
    reader: Reader, written: Overridden, stated: tuple[StatedPeriod, ...], timeline: Timeline, units: Units
) -> Iterator[str]:
    """Warn where a column that looks like a count for each row is divided by another length than the row's."""
    spec, set_names = written.spec, {setting.name for period in stated for setting in period.settings}
    parts = as_tree({"arrivals": spec.arrivals, "params": spec.params, "classes": spec.classes})
    for path, text in _texts(parts, ()):
        for name, divisor in _COUNT_PER_TIME.findall(text):
            param = reader.params.get(name)
            if name not in set_names or divisor[1:] in set_names or param is None or param.power:
                continue
            with contextlib.suppress(Skip):
                span = reader.quantity(divisor, path)
                other = (one for one in timeline.periods if not math.isclose(one.length, span.value))
                if span.power == 1 and (period := next(other, None)):
                    length = units.show(period.length, "time")
                    message = (
                        f"{quoted(name)} counts for each {units.show(span.value, 'time')} here, but the row "
                        f"{quoted(period.name)} lasts {length}; if the table counts for each row, divide by that"
                    )
                    yield str(Problem(reader.place(path, False), message))


def _texts(value: object, path: Path) -> Iterator[tuple[Path, str]]:
    if isinstance(value, str):
        yield path, value
    elif isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(inner, (*path, key))


def hidden_settings(written: Overridden, stated: tuple[StatedPeriod, ...]) -> Iterator[str]:
    """Warn of a setting of the model that every period replaces."""
    hidden = {path: place for path, place in written.origins.items() if path[0] != "timeline"}
    paths: dict[str, Path] = {}
    for period in stated:
        if not hidden:
            return
        for name, _, place in period.settings:
            if name not in paths:
                with contextlib.suppress(ModelError):
                    paths[name] = resolve(written.spec, name, place)
        own = {paths.get(name) for name, value, _ in period.settings if "$" not in str(value)}
        hidden = {path: place for path, place in hidden.items() if path in own}
    for place in dict.fromkeys(hidden.values()):
        yield str(
            Problem(place, "this has no effect, as every period of the timeline sets its own; remove one")
        )
