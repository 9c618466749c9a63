"""The ``calls`` of a node or an operation, to steps."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from qnet.loading.distributions import ShapeHint, is_zero, read_duration
from qnet.loading.expressions import INFINITY_WORDS
from qnet.loading.reader import Reader, Skip
from qnet.loading.schema import CallSpec, StepSpec
from qnet.loading.targets import Targets
from qnet.loading.tree import Path
from qnet.model import limits
from qnet.model.calls import Call, CallStep
from qnet.model.distribution import constant
from qnet.model.fields import CALL_FIELDS
from qnet.model.text import counted, quoted

_ATTRIBUTES = {"node": "target", "async": "is_async"}


class PlacedCall(NamedTuple):
    """A call, where it stands in the file, and the most times that its step makes it."""

    call: Call
    path: Path
    most: int
    need: int = 1
    """How many replies end its step, if that is parallel."""


class StatedCalls(NamedTuple):
    """The steps of one list of calls, and each call in them."""

    steps: tuple[CallStep, ...]
    placed: tuple[PlacedCall, ...]


def read_calls(reader: Reader, specs: Sequence[StepSpec], path: Path, targets: Targets) -> StatedCalls:
    """Read a list of steps. Calls that are made 0 times are left out, as are steps with no others."""
    if reader.is_damaged(path):
        raise Skip
    read = []
    for index, spec in enumerate(specs):
        with contextlib.suppress(Skip):
            read.append(_step(reader, spec, (*path, index), targets))
    if len(read) < len(specs):
        raise Skip
    return StatedCalls(
        tuple(step for step, _ in read if step.calls), tuple(one for _, placed in read for one in placed)
    )


def _step(reader: Reader, spec: StepSpec, path: Path, targets: Targets) -> tuple[CallStep, list[PlacedCall]]:
    if spec.parallel is not None:
        return _parallel(reader, spec, path, targets)
    if spec.need is not None and not reader.is_damaged(path):
        message = "need counts the replies of a parallel step; put the calls under parallel:, or remove it"
        reader.complain((*path, "need"), message, at_key=True)
    if _is_all(spec.times):
        message = "times: all calls every replica at once; put this call under parallel:, or write a number"
        reader.complain((*path, "times"), message)
    one = _call(reader, spec, path, targets)
    if spec.need is not None or one.call.is_to_all:
        raise Skip
    if one.call.cancel and spec.timeout is None:
        message = "cancel has no effect, as this call is never abandoned; add a timeout, or remove it"
        reader.warn((*path, "cancel"), message)
    return (CallStep((one.call,)), [one]) if one.most else (CallStep(()), [])


def _parallel(
    reader: Reader, spec: StepSpec, path: Path, targets: Targets
) -> tuple[CallStep, list[PlacedCall]]:
    at = (*path, "parallel")
    strays = [key for key in CALL_FIELDS if getattr(spec, key) is not None]
    for key in strays:
        message = f"{quoted(key)} is a key of one call, not of a parallel step; move it into the calls"
        reader.complain((*path, key), message, at_key=True)
    if not spec.parallel or reader.is_damaged(at):
        raise reader.missing(at, "parallel is empty; list the calls that go at once, as in [a, b]")
    placed = []
    for index, one in enumerate(spec.parallel):
        with contextlib.suppress(Skip):
            placed.append(_call(reader, one, (*at, index), targets))
    need = None if spec.need is None or _is_all(spec.need) else int(reader.count(spec.need, (*path, "need")))
    if strays or len(placed) < len(spec.parallel):
        raise Skip
    placed = [one for one in placed if one.most]
    if (at_once := sum(one.most for one in placed)) > limits.FAN_OUT:
        message = (
            f"this step makes {at_once:,} calls at once, over the limit of {limits.FAN_OUT:,}; make fewer"
        )
        raise reader.complain(at, message, at_key=True)
    awaited = sum(one.most for one in placed if not one.call.is_async)
    if placed and need is not None and need > awaited:
        aside = ", async ones aside" if awaited < at_once else ""
        remedy = f"write at most {awaited:,}, or make more calls" if awaited else "remove it"
        message = f"need is {need:,}, but this step makes {counted(awaited, 'call')}{aside}; {remedy}"
        raise reader.complain((*path, "need"), message)
    return CallStep(tuple(one.call for one in placed), True, need), [
        one._replace(need=need or max(awaited, 1)) for one in placed
    ]


def _is_all(text: str | None) -> bool:
    return text is not None and text.strip().lower() == "all"


def _call(reader: Reader, spec: CallSpec, path: Path, targets: Targets) -> PlacedCall:
    stated = [key for key in CALL_FIELDS if getattr(spec, key) is not None]
    values: dict[str, Any] = {}
    for key in stated:
        with contextlib.suppress(Skip):
            values[_ATTRIBUTES.get(key, key)] = _value(reader, key, getattr(spec, key), (*path, key), targets)
    if spec.node is None:
        raise reader.missing(path, "this call names no node; add node:, as in {node: db, times: 2}")
    if len(values) < len(stated) or reader.is_damaged(path):
        raise Skip
    call = Call(**values, is_to_all=_is_all(spec.times))
    _check_backoff(reader, call, path)
    if call.optional and call.is_async:
        message = "optional has no effect, as nobody waits for an async call; remove one of them"
        reader.warn((*path, "optional"), message)
    if not call.is_to_all:
        return PlacedCall(call, path, math.ceil(call.times))
    if (callee := targets[call.target]) is None:
        raise Skip
    return PlacedCall(call, path, callee.station.replicas)


def _value(reader: Reader, key: str, stated: Any, path: Path, targets: Targets) -> object:
    """The value of one key of a call."""
    match key:
        case "node":
            targets.check(reader, stated, path, at_key=False)
            return str(stated)
        case "times":
            return 1.0 if _is_all(stated) else _times(reader, stated, path)
        case "timeout" if stated.strip().lower() in INFINITY_WORDS:
            return math.inf
        case "retries":
            return int(reader.count(stated, path, least=0, most=limits.RETRIES))
        case "backoff" if is_zero(reader, stated, path):
            return None
        case "backoff":
            return read_duration(reader, stated, path, ShapeHint(None, constant(1.0)))
    if CALL_FIELDS[key].kind != "flag":
        return reader.positive(stated, path, CALL_FIELDS[key].dimension)
    return reader.flag(stated, path)


def _times(reader: Reader, text: str, path: Path) -> float:
    times = reader.positive(text, path, "number", or_zero=True)
    if math.isclose(times, round(times), rel_tol=1e-12):
        times = float(round(times))  # Or 0.1 * 30 could be rounded up to 4.
    if times > limits.FAN_OUT:
        raise reader.complain(path, f"{quoted(text)} is above the limit; write at most {limits.FAN_OUT:,}")
    return times


def _check_backoff(reader: Reader, call: Call, path: Path) -> None:
    if call.backoff and not call.retries:
        reader.warn((*path, "backoff"), "backoff has no effect without retries; add retries, or remove it")
    at = (*path, "backoff_factor")
    if not call.backoff and call.backoff_factor != 1:
        reader.warn(at, "backoff_factor has no effect without a backoff; add one, or remove it")
    if call.backoff and call.retries:
        log_last = math.log(call.backoff.mean) + (call.retries - 1) * math.log(call.backoff_factor)
        if call.backoff_factor > 1 and log_last > math.log(limits.LARGEST):
            message = f"the last pause is over the limit of {limits.LARGEST:g}; lower this, or the retries"
            raise reader.complain(at, message)
