"""The arrows of a diagram that stand for calls."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from qnet.model.calls import Call, CallStep
from qnet.model.network import Network, Workload
from qnet.model.result import Result
from qnet.model.sections import Calls
from qnet.model.units import Units, number
from qnet.reports.graph_style import CALL, text

_ARROW = {"color": CALL, "arrowhead": "vee", "arrowtail": "dot", "dir": "both"}
# By kind of call: how its arrow is drawn, and what the legend says of it.
CALL_STYLES = {
    "call": (_ARROW, "purple: call"),
    "parallel": (
        {"color": f"{CALL}:invis:{CALL}", "arrowhead": "vee", "penwidth": "1.1"},
        "double: parallel calls",
    ),
    "async": (_ARROW | {"style": "dashed"}, "dashed: async call"),
}


class CallEdge(NamedTuple):
    """One call between two nodes, for all the classes that make it. ``lines`` are escaped for a label."""

    caller: str
    callee: str
    kind: str
    lines: list[str]
    rate: float


def operation_words(work: Workload, tail: str | None, head: str | None) -> list[str]:
    """Which operations an arrow leaves and reaches, where its nodes state any."""
    ends = [
        f"{word} {text(name[len(work.node_of(name)) + 1 :])}"
        for word, name in (("from", tail), ("to", head))
        if name is not None and work.node_of(name) != name
    ]
    return [" ".join(ends)] if ends else []


def call_edges(network: Network, result: Result) -> Iterator[CallEdge]:
    section = result._section(Calls)
    rates = {
        (one.work, one.caller, one.step, one.position): one.attempt_rate
        for one in (section.calls if section else ())
    }
    makers = defaultdict[tuple[str, int, CallStep], list[Workload]](list)
    for work in network.workloads:
        for caller in work.calls or ():
            for index, step in enumerate(work.steps(caller)):
                makers[caller, index, step].append(work)
    for (caller, index, step), works in makers.items():
        work = works[0]
        is_of_all = len(works) == sum(caller in one.service for one in network.workloads)
        whose = "" if is_of_all else f"{text(', '.join(str(one.name) for one in works))}: "
        order = f"({index + 1}) " if len(work.steps(caller)) > 1 else ""
        for position, call in enumerate(step.calls):
            rate = math.fsum(rates.get((one.name, caller, index, position), 0.0) for one in works)
            words = [*operation_words(work, caller, call.target), *_fan_out(network, work, step, call)]
            words += [result._units.show(rate, "rate")] if rate else []
            lines = [(whose + order + " · ".join(words)).strip(), _policy(call, result._units)]
            if not call.is_async and network.stations[work.node_of(call.target)].blocks:
                lines.append("waits for room")
            kind = "async" if call.is_async else "parallel" if step.is_parallel else "call"
            yield CallEdge(
                work.node_of(caller), work.node_of(call.target), kind, list(filter(None, lines)), rate
            )


def _fan_out(network: Network, work: Workload, step: CallStep, call: Call) -> Iterator[str]:
    times = network.times(work, call)
    if call.is_to_all:
        yield f"all {times:,.0f}"
    elif times != 1:
        yield f"×{number(times)}"
    if step.need is not None and not call.is_async:
        count = sum(math.ceil(network.times(work, one)) for one in step.calls if not one.is_async)
        yield f"need {step.need:,}" + (f" of {count:,}" if len(step.calls) > 1 else "")


def _policy(call: Call, units: Units) -> str:
    words = [f"timeout {units.show(call.timeout, 'time')}"] if call.timeout < math.inf else []
    if call.retries:
        words.append("1 retry" if call.retries == 1 else f"{call.retries} retries")
    words += [word for word, is_set in (("cancel", call.cancel), ("optional", call.optional)) if is_set]
    return f'<font color="{CALL}">{", ".join(words)}</font>' if words else ""
