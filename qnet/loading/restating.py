"""A model's tree with new values, stated as the file states the old ones: by the same key, and in the same unit."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from qnet.loading.distributions import ShapeHint, read_duration
from qnet.loading.document import Document
from qnet.loading.overriding import Overridden, Setting, with_value
from qnet.loading.percentile_keys import percent_of
from qnet.loading.reader import Skip
from qnet.loading.schema import StreamSpec
from qnet.loading.settings import resolve, value_at
from qnet.loading.specs import Spec, as_tree
from qnet.loading.tree import Path
from qnet.model.errors import ModelError, Place, refusal
from qnet.model.units import Dimension, Units

DIGITS = 6
_PLAIN = re.compile(
    r"(?:[0-9][0-9_]*(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(\s*(?:%|[^\d$*+()]*(?<!/)))"
)
_TWINS = {"service_time": "service_rate", "service_rate": "service_time"}
# The parts of Kendall's notation that are counts, by their place.
_IN_KENDALL = {"servers": 2, "capacity": 3, "population": 4}
# How the keys of a distribution or a stream grow with its times.
_POWERS = {"variance": 2, "rate": -1} | dict.fromkeys(
    ("mean", "stddev", "min", "mode", "max", "values", "branches", "interarrival_time"), 1
)


class NewValue(NamedTuple):
    """A value in the model's time unit, for a name that ``--set`` takes."""

    name: str
    value: float
    dimension: Dimension


class Restater:
    """``fixed`` are the params that something outside the file sets, and which so cannot carry a new value."""

    def __init__(self, document: Document, units: Units, fixed: Collection[str]) -> None:
        self.document, self.units, self.fixed = document, units, fixed
        self.reader = document.reader(Overridden(document.spec))
        self.notes: list[str] = []

    def tree(self, values: Collection[NewValue]) -> Any:
        spec, root = self.document.spec, self.document.root
        overridden = Overridden(spec)
        for new in values:
            if (own := self._in_scenario(new)) is not None:
                root = with_value(root, own, self._like(value_at(root, own), new.value, new.dimension))
            else:
                overridden.apply(Setting(*self._setting(new), Place(f"--fit {new.name}")))
        after = as_tree(overridden.spec)
        for path, (dimension, text) in overridden.rescaled.items():
            value = self.reader.quantity(text, path).value
            ratio = (value if dimension == "time" else 1 / value) / self._mean(overridden.spec, path)
            after = with_value(after, path, self._scaled(value_at(after, path), ratio, path))
        return _merged(root, as_tree(spec), after)

    def _path(self, name: str) -> Path:
        return resolve(self.document.overridden().spec, name, Place(f"--fit {name}"))

    def _in_scenario(self, new: NewValue) -> Path | None:
        """Where the scenario in use sets this value itself."""
        holder = ("scenarios", self.document.scenario or "", "set")
        stated = (self.document.scenario and value_at(self.document.root, holder)) or {}
        names = (name for name in stated if isinstance(stated[name], str))
        return next(((*holder, name) for name in names if self._path(name) == self._path(new.name)), None)

    def _setting(self, new: NewValue) -> tuple[str, str]:
        """The name and the text that change the file least."""
        spec, (name, value, dimension) = self.document.spec, new
        path = self._path(name)
        owner, _, key = name.rpartition(".")
        if path[0] == "nodes" and key in _TWINS and value_at(spec, (*path[:-1], _TWINS[key])) is not None:
            name, path, value = f"{owner}.{_TWINS[key]}", (*path[:-1], _TWINS[key]), 1 / value
            dimension = "time" if dimension == "rate" else "rate"
        old = value_at(spec, path)
        if isinstance(old, Spec):
            old = getattr(old, "mean" if dimension == "time" else "rate", None)
        if old is None and len(path) == 3 and path[0] == "nodes" and key in _IN_KENDALL:
            parts = re.split(r"([/|-])", value_at(spec, (*path[:2], "kendall")) or "")
            old = "".join(parts[2 * _IN_KENDALL[key] :][:1]).strip()
            if old.isdecimal():
                parts[2 * _IN_KENDALL[key]] = f"{value:.0f}"
                return f"{owner}.kendall", "".join(parts)
        if isinstance(old, str) and "$" in old:
            param = old.strip().removeprefix("$")
            if self._is_private(param) and not isinstance(value_at(spec, path), Spec):
                return self._setting(NewValue(param, value, dimension))
            self.notes.append(f"The written model has a plain value for {name}, in place of {old}.")
        return name, self._like(old, value, dimension)

    def _is_private(self, param: str) -> bool:
        """Whether this is a param that only one value uses."""
        if param not in (self.document.spec.params or ()) or param in self.fixed:
            return False
        use = re.compile(rf"\${param}\b")
        return sum(len(use.findall(text)) for text in _texts(self.document.root)) == 1

    def _like(self, old: Any, value: float, dimension: Dimension) -> str:
        """A value in the unit of the text that it replaces, where that is a plain number with one."""
        digits = 12 if dimension == "probability" or float(value).is_integer() else DIGITS
        if isinstance(old, str) and (plain := _PLAIN.fullmatch(old.strip())):
            with contextlib.suppress(Skip):
                return _number(value / self.reader.quantity(f"1{plain[1]}", ()).value, digits) + plain[1]
        if self.units.time is None or dimension not in ("time", "rate"):
            return _number(value, digits)
        unit = self.units.best(value, dimension)
        size = _number(self.units.convert(value, dimension, unit), DIGITS)
        return f"{size}{'/' if dimension == 'rate' else ''}{unit}"

    def _mean(self, spec: Any, path: Path) -> float:
        """The mean of a distribution as it is stated, or the mean gap of streams."""
        stated = value_at(spec, path)
        if isinstance(stated, list):
            return 1 / sum(1 / self._mean(spec, (*path, index)) for index in range(len(stated)))
        if isinstance(stated, StreamSpec):
            return self._mean(spec, (*path, "rate" if stated.rate else "interarrival_time"))
        if isinstance(stated, str):
            value = self.reader.quantity(stated, path).value
            return value if path[-1] == "interarrival_time" else 1 / value
        for letter in (None, "M"):
            with contextlib.suppress(Skip):
                return read_duration(self.reader, stated, path, ShapeHint(letter)).mean
        raise ModelError(self.reader.problems)

    def _scaled(self, stated: Any, ratio: float, path: Path, power: int = -1) -> Any:
        """A distribution or streams with all their times multiplied."""
        if isinstance(stated, list):
            return [self._scaled(one, ratio, path, power) for one in stated]
        if isinstance(stated, str) and power == 2:
            variance = _number(self.reader.variance(stated, path) * ratio**2, DIGITS)
            return f"{variance} {self.units.time}^2" if self.units.time else variance
        if isinstance(stated, str):
            value = self.reader.quantity(stated, path).value * ratio**power
            if "$" in stated:
                self.notes.append(f"The written model has a plain value in place of {stated}.")
            return self._like(stated, value, "time" if power > 0 else "rate") if value else stated
        if "samples" in stated:
            remedy = "leave out --model, or state the distribution as qnet fit prints it"
            raise refusal(self.document.place(*path), f"a model cannot give samples another mean; {remedy}")
        if isinstance(times := stated.get("values"), dict):
            return {**stated, "values": {self._scaled(one, ratio, path, 1): times[one] for one in times}}
        powers = {key: _POWERS.get(key, int(percent_of(key) is not None)) for key in stated}
        return {
            key: self._scaled(one, ratio, path, powers[key]) if powers[key] else one
            for key, one in stated.items()
        }


def _number(value: float, digits: int) -> str:
    """With no exponent in the everyday range."""
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    text = f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 1)}f}"
    return text.rstrip("0").rstrip(".")


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _texts(inner)


def _merged(stated: Any, before: Any, after: Any) -> Any:
    """The file's tree with what has changed in its spec. The spec spells out what the file may have in short."""
    if before == after:
        return stated
    if isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        if isinstance(stated, list):
            return [_merged(*three) for three in zip(stated, before, after, strict=True)]
        return _merged(stated, before[0], after[0])
    if not (isinstance(stated, dict) and isinstance(before, dict) and isinstance(after, dict)):
        return after
    kept = {key: one for key, one in stated.items() if key in after or key not in before}
    return kept | {key: _merged(stated.get(key), before.get(key), one) for key, one in after.items()}
