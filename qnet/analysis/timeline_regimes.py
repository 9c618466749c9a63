"""Which timelines have an exact solution, and their periods as plain rates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from qnet.formulas.blas import one_thread
from qnet.formulas.laws import OutOfReach
from qnet.formulas.transient.schedule import NoSteadyState
from qnet.formulas.transient.states import Regime
from qnet.model.errors import NoMethodError, Problem, refusal
from qnet.model.model import Model
from qnet.model.network import EXIT, Network
from qnet.model.timeline import NEVER, Period

_OF_THE_STATION = {"capacity", "patience"}
_OF_THE_WORK = {"streams", "routing", "visits", "start", "priority", "exponential"}


def _uncovered(model: Model, reason: str) -> NoMethodError:
    obstacle = f"no formula covers this timeline, as {reason}"
    return NoMethodError(
        [Problem(model._source.place("timeline"), f"{obstacle}; use --method simulate")], obstacle
    )


def node_of(network: Network) -> str:
    """The one node that work reaches."""
    return next(iter(network.workloads[0].nodes))


def _obstacle(network: Network) -> str | None:
    work, name = network.workloads[0], node_of(network)
    station = network.stations[name]
    if len(network.workloads) > 1:
        return "it has several classes"
    if network.has_services:
        return "it has calls, operations or replicas"
    if len(work.service) > 1:
        return "it has more than one station"
    if work.is_closed:
        return "it has users"
    if (work.visits or {name: 1})[name] != 1 or (work.routing or {name: {EXIT: 1}})[name].get(EXIT) != 1:
        return f"a job does not visit {name} exactly once"
    times = (*work.service.values(), *(one.gap for one in work.streams))
    if station.patience_shape or not all(one.is_exponential for one in times):
        return "not all of its times are exponential"
    if others := (station.features - _OF_THE_STATION) | (work.features - _OF_THE_WORK):
        return f"{name} has {min(others).replace('_', ' ')}"
    if station.discipline != "FCFS" and not station.is_delay:
        return f"{name} is not FCFS"
    return None


def regime_of(model: Model, period: Period) -> Regime:
    """Raises NoMethodError unless the period is one FCFS station with exponential times, the same as in the first."""
    assert model._timeline is not None
    network, name = period.network, node_of(model._timeline.periods[0].network)
    if reason := _obstacle(network) or (node_of(network) != name and "it has more than one station"):
        raise _uncovered(model, reason)
    work, station = network.workloads[0], network.stations[name]
    return Regime(
        period.length,
        math.fsum(one.rate for one in work.streams if one.gap.mean < NEVER / 2),
        work.service[name].rate,
        station.servers,
        1 / (station.patience or math.inf),
        station.capacity,
    )


@contextmanager
def solving(model: Model) -> Iterator[None]:
    """Turns what stops the formulas into errors about the model."""
    try:
        with one_thread():
            yield
    except OutOfReach:
        raise _uncovered(model, "its exact solution would take too long") from None
    except NoSteadyState as error:
        assert model._timeline is not None
        name = node_of(model._timeline.periods[0].network)
        arrival, most = (model._units.show(rate, "rate") for rate in (error.arrival, error.most))
        where = "in the first period" if model._timeline.start == "steady" else "over the cycle"
        raise refusal(
            model._source.place("timeline", "start"),
            f"start: {model._timeline.start} needs a steady state, but {where} jobs arrive at {arrival} "
            f"and {name} can serve {most}; add servers, lower the load, or use start: empty",
        ) from None
