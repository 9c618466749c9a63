"""The part of a report that tells a pool that is too small from one that is full because of its callee."""

from __future__ import annotations

from qnet.model.result import Result
from qnet.model.text import counted, listed
from qnet.model.units import percent
from qnet.reports.figure_cells import figure_cell
from qnet.reports.page import Part, section
from qnet.results.diagnosis import Diagnosis
from qnet.results.pools import FULL, Pool

_MOST_CALM = 3
# From this share of the holding time on, the queues below a pool would take up some of what more threads gain.
_MUCH_QUEUEING = 0.2


def pool_parts(result: Result) -> list[Part]:
    diagnosis = result._section(Diagnosis)
    pools = [_Wording(result, name, pool) for name, pool in diagnosis.pools.items()] if diagnosis else []
    pools.sort(key=lambda one: -(one.node.utilization or 0.0))
    calm = [one for one in pools if one.pool.finding == "enough"]
    pressed = [one for one in pools if one.pool.finding != "enough"]
    items = [one.text() for one in (*pressed, *calm[:_MOST_CALM])]
    if rest := [one.name for one in calm[_MOST_CALM:]]:
        items.append(f"Threads are not short at {listed(rest)} either.")
    return section("Thread pools", items)


class _Wording:
    def __init__(self, result: Result, name: str, pool: Pool) -> None:
        self.result, self.name, self.pool, self.node = result, name, pool, result.nodes[name]
        self.is_full = (self.node.utilization or 0.0) >= FULL

    def shown(self, key: str, name: str | None = None) -> str:
        return figure_cell(self.result.nodes[name or self.name], key, self.result._units).text

    def state(self) -> str:
        """How busy the threads are, and what that costs a request."""
        node, threads = self.node, counted(self.pool.threads, "thread")
        if node.replicas > 1:
            threads = f"{node.replicas:,} × {threads}"
        facts = [
            f"its {threads} {'is' if self.pool.threads * node.replicas == 1 else 'are'} "
            f"{self.shown('utilization')} busy"
        ]
        if node.waiting_time:
            facts.append(f"a visit waits {self.shown('waiting_time')} of its {self.shown('response_time')}")
        else:
            facts.append("no visit waits" if node.accuracy == "exact" else "no visit was seen to wait")
        if node.loss_probability:
            facts.append(f"{self.shown('loss_probability')} of arrivals are lost")
        return f"{', '.join(facts[:-1])}, and {facts[-1]}"

    def text(self) -> str:
        if self.pool.finding == "too_small":
            return self.too_small()
        if self.pool.finding == "held_by_callee":
            return self.held_by_callee()
        if self.pool.finding == "blocked":
            return (
                f"{self.name} is blocked by {self.pool.callee}: {self.state()}. For about "
                f"{_rough(self.pool.callee_share)} of the time that a thread is held, it only waits for room. "
                f"Relieve {self.pool.callee} before adding threads."
            )
        if self.pool.finding == "waits_beside_idle":
            return (
                f"{self.name} has threads to spare, yet jobs wait: {self.state()}. Look to its breakdowns, "
                "batches or teams before adding threads."
            )
        if self.pool.finding == "unsure":
            return f"{self.name} may be short of threads: {self.state()}. That range is too wide to tell."
        room = " They leave little room for more load." if self.is_full else ""
        return f"{self.name} is not short of threads: {self.state()}.{room}"

    def held_by_callee(self) -> str:
        name, callee = self.name, str(self.pool.callee)
        return (
            f"{name} is {'full because of' if self.is_full else 'held up by'} {callee}: {self.state()}. "
            f"A thread is held for {self.shown('holding_time')}, and about {_rough(self.pool.callee_share)} of "
            f"that goes on {callee}, which is {self.shown('utilization', callee)} busy. More threads at {name} "
            f"would move much of any wait to {callee}. Relieve {callee} first: add servers, speed it up or "
            "call it less."
        )

    def too_small(self) -> str:
        callee, queueing = self.pool.callee, self.pool.queueing_share or 0.0
        opening = f"{self.name} is too small: {self.state()}."
        remedy = f"Give {self.name} more threads or replicas"
        if callee is None:
            return f"{opening} Nothing that it waits for has a queue. {remedy}."
        busiest = f"the busiest, {callee}, is {self.shown('utilization', callee)} busy"
        if queueing >= _MUCH_QUEUEING:
            return (
                f"{opening} {remedy}, and relieve its callees too: their queues take about {_rough(queueing)} "
                f"of the time that a thread is held, and {busiest}."
            )
        if (self.result.nodes[callee].utilization or 0.0) >= FULL:
            return f"{opening} {remedy}, but watch its callees: {busiest}."
        return f"{opening} Its callees have room: {busiest}. {remedy}."


def _rough(share: float | None) -> str:
    return percent(round(share or 0.0, 2))
