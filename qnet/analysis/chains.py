"""A Markov chain to a Result: its classes of states, their long-run shares, and absorption."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qnet.analysis.stations.base import n
from qnet.analysis.working import added
from qnet.formulas import chains
from qnet.formulas.balance import Balance
from qnet.formulas.laws import OutOfReach
from qnet.model.blocks import StateResult, finite
from qnet.model.chain import Chain
from qnet.model.errors import refusal
from qnet.model.graphs import components
from qnet.model.model import Model
from qnet.model.result import Result, Step
from qnet.model.sections import ChainFacts

_MOST_ABSORPTION_CELLS = 200_000
_MOST_SHOWN = 200


def solve_chain(model: Model, chain: Chain, at: float | None, explain: bool) -> Result:
    try:
        solved = _Solved(chain)
        later = {} if at is None else _distribution_at(model, chain, at)
    except OutOfReach:
        message = "this chain is too large for its spread of rates; merge states, or ask for an earlier time"
        raise refusal(model._source.place("chain"), message) from None
    states = {name: solved.state(name, later.get(name)) for name in chain.transitions}
    warnings = list(model.warnings)
    if any(state.probability is None for state in states.values()):
        warnings.append(
            f"The chain has {len(solved.closed)} closed classes, "
            "so its long run depends on where it starts; add initial."
        )
    absorption_time = None
    if solved.transient and chain.initial is not None:
        absorption_time = math.fsum(p * solved.times.get(state, 0.0) for state, p in chain.initial.items())
    return Result(
        name=model.name,
        states=states,
        irreducible=len(solved.groups) == 1,
        warnings=tuple(warnings),
        _units=model._units if chain.continuous else model._units._replace(rate=None),
        _sections=(ChainFacts(chain.continuous, at, absorption_time),),
        _working=tuple(_working(chain, solved, states)) if explain else (),
    )


def _rows(chain: Chain, states: Sequence[str]) -> list[dict[int, float]]:
    """The transitions among these states, by position."""
    index = {state: position for position, state in enumerate(states)}
    return [{index[to]: w for to, w in chain.transitions[state].items() if to in index} for state in states]


def _distribution_at(model: Model, chain: Chain, at: float) -> dict[str, float]:
    if chain.initial is None:
        raise refusal(model._source.place("chain"), "--at needs a starting point; add initial: to the chain")
    states = list(chain.transitions)
    start = np.array([chain.initial.get(state, 0.0) for state in states])
    shares = chains.distribution_at(_rows(chain, states), start, at, chain.continuous)
    return dict(zip(states, np.minimum(shares, 1.0).tolist(), strict=True))


class _Solved:
    """A Markov chain split into its communicating classes, and solved for its long-run behaviour."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        order = {state: position for position, state in enumerate(chain.transitions)}
        self.groups = [sorted(group, key=order.__getitem__) for group in components(chain.transitions)]
        self.head = {state: group[0] for group in self.groups for state in group}
        self.closed: dict[str, list[str]] = {}
        self.periods: dict[str, int] = {}
        self.shares: dict[str, float] = {}
        self.jumps: dict[str, float] = {}
        for group in sorted(self.groups, key=lambda group: order[group[0]]):
            rows = _rows(chain, group)
            self.periods[group[0]] = chains.period(rows)
            if all(len(row) == len(chain.transitions[state]) for row, state in zip(rows, group, strict=True)):
                self.closed[group[0]] = group
                self.shares.update(zip(group, chains.stationary(rows), strict=True))
                self.jumps[group[0]] = math.fsum(self.shares[state] * self.out(state) for state in group)
        self.transient = [state for state in chain.transitions if state not in self.shares]
        self.times: dict[str, float] = {}
        self.fates: dict[str, dict[str, float]] = {state: {} for state in self.transient}
        self.reached = {head: 1.0 for head in self.closed if len(self.closed) == 1}
        self._absorb()

    def out(self, state: str) -> float:
        return sum(self.chain.transitions[state].values())

    def _absorb(self) -> None:
        entering: list[dict[str, float]] = [{} for _ in self.transient]
        for into, state in zip(entering, self.transient, strict=True):
            for target, weight in self.chain.transitions[state].items():
                if target in self.shares:
                    into[self.head[target]] = into.get(self.head[target], 0.0) + weight
        balance = Balance(_rows(self.chain, self.transient), [sum(into.values()) for into in entering])
        self.times = dict(zip(self.transient, balance.accumulate([1.0] * len(entering)), strict=True))
        if self.chain.initial is not None and not self.reached:
            self.reached = {
                head: sum(self.chain.initial.get(state, 0.0) for state in group)
                for head, group in self.closed.items()
            }
            stays = balance.solve([self.chain.initial.get(state, 0.0) for state in self.transient])
            for stay, into in zip(stays, entering, strict=True):
                for head, weight in into.items():
                    self.reached[head] += stay * weight
        for head in self.closed if len(self.closed) * len(entering) <= _MOST_ABSORPTION_CELLS else ():
            chances = balance.accumulate([into.get(head, 0.0) for into in entering])
            for state, chance in zip(self.transient, chances, strict=True):
                self.fates[state][head] = min(chance, 1.0)

    def state(self, name: str, later: float | None) -> StateResult:
        continuous, head = self.chain.continuous, self.head[name]
        period = 1 if continuous else self.periods[head] or None
        if name not in self.shares:
            return StateResult(
                kind="transient",
                probability=0.0,
                period=period,
                embedded_probability=0.0 if continuous else None,
                absorption_time=finite(self.times[name]),
                absorption_probabilities=self.fates[name],
                probability_at=later,
            )
        reached = min(self.reached[head], 1.0) if self.reached else None
        entries = self.shares[name] * self.out(name)
        jump_share = entries / self.jumps[head] if self.jumps[head] else 1.0
        is_reducible = len(self.groups) > 1
        return StateResult(
            kind="absorbing" if len(self.closed[head]) == 1 else "recurrent",
            probability=None if reached is None else reached * self.shares[name],
            period=period,
            recurrence_time=1 / entries if entries > 1e-300 else None,
            embedded_probability=reached * jump_share if continuous and reached is not None else None,
            absorption_probability=reached if is_reducible else None,
            absorption_time=0.0 if is_reducible else None,
            probability_at=later,
        )


def _working(chain: Chain, solved: _Solved, states: Mapping[str, StateResult]) -> list[Step]:
    inflows: dict[str, list[str]] = {state: [] for state in solved.shares}
    for state in solved.shares:
        for target, weight in chain.transitions[state].items():
            inflows[target].append(f"{n(weight)} × π({state})")
    balance = [
        f"{n(solved.out(state))} × π({state}) = {added(terms) or 0}, so π({state}) = {n(solved.shares[state])}"
        for state, terms in inflows.items()
    ]
    returns = [
        f"{state}: 1/(π × rate out) = 1/({n(share)} × {n(solved.out(state))}) = {n(states[state].recurrence_time)}"
        for state, share in solved.shares.items()
    ]
    times = [
        f"{n(solved.out(state))} × T({state}) = "
        f"{added(['1', *(f'{n(w)} × T({to})' for to, w in chain.transitions[state].items() if to in solved.times)])}"
        f", so T({state}) = {n(solved.times[state])}"
        for state in solved.transient
    ]
    steps = [
        Step(
            "Balance: flow out equals flow in, and each closed class sums to 1 (solved by GTH elimination)",
            balance,
        ),
        Step("Mean recurrence times", returns),
        Step("Mean time T until a closed class is reached", times),
    ]
    return [
        Step(title, [*lines[:_MOST_SHOWN], *(["…"] if len(lines) > _MOST_SHOWN else [])])
        for title, lines in steps
        if lines
    ]
