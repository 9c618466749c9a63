"""Exact figures of small lines and centres, from their Markov chains."""

from itertools import product

from tests.helpers import stationary


def _shares(states, moves):
    index = {state: at for at, state in enumerate(states)}
    edges = [(index[state], index[to], rate) for state in states for to, rate in moves(state)]
    return dict(zip(states, stationary(len(states), edges), strict=True))


def line_throughput(rates, first, second):
    """Of three machines that block after service, the first never short of work.

    A state counts the jobs that are done at one machine and not yet at the next, a blocked one too.
    """
    states = [
        (x, y) for x, y in product(range(first + 2), range(second + 2)) if x + (y > second) <= first + 1
    ]

    def moves(state):
        x, y = state
        if x + (y > second) <= first:
            yield (x + 1, y), rates[0]
        if x and y <= second:
            yield (x - 1, y + 1), rates[1]
        if y:
            yield (x, y - 1), rates[2]

    return rates[2] * sum(share for (_, y), share in _shares(states, moves).items() if y)


def team_loss(loads, sizes):
    """Of two kinds of call that never wait, with a team for each and a third that takes what those leave."""

    def taker(state, kind):
        return next((team for team in (kind, 2) if state[team] < sizes[team]), None)

    def moves(state):
        for kind, load in enumerate(loads):
            if (team := taker(state, kind)) is not None:
                yield tuple(busy + (at == team) for at, busy in enumerate(state)), load
        for team, count in enumerate(state):
            if count:
                yield tuple(busy - (at == team) for at, busy in enumerate(state)), count

    shares = _shares(list(product(*(range(size + 1) for size in sizes))), moves)
    lost = (
        share * load
        for state, share in shares.items()
        for kind, load in enumerate(loads)
        if taker(state, kind) is None
    )
    return sum(lost) / sum(loads)


def full_batch_time(rate, size):
    """The response time at a server of rate 1 that takes only full batches: their filling, and then Ek/M/1."""
    if size <= rate:
        return float("inf")
    root = 0.0
    for _ in range(2000):
        root = (rate / (rate + 1 - root)) ** size
    return (size - 1) / (2 * rate) + 1 / (1 - root)
