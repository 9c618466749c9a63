"""A station with limits that is too large for phases, as a birth-death process in other units."""

from __future__ import annotations

import math

import numpy as np

from qnet.analysis.stations.base import Solution, n
from qnet.analysis.stations.birth_death import BirthDeathStation
from qnet.analysis.stations.class_solutions import wait_then_serve
from qnet.formulas.laws import NO_WAIT, Counts, Law, OutOfReach, Stretched
from qnet.formulas.shapes import shape_of
from qnet.model.distribution import exponential
from qnet.model.network import Station
from qnet.model.traffic import Queue, most_present

_LEAST_UNIT, _MOST_UNIT = 0.05, 100.0
_MANY_SERVERS = 16


class ScaledStation(Solution):
    """A station with exponential times stands in, each of its jobs for several real ones or a part of one.

    A queue whose gaps and services have scvs a and s moves like an exponential one in steps of (a + s)/2 jobs.
    The number of busy servers among many moves in steps of the peakedness, 1 + (a − 1)·∫P(S > t)²dt/E[S].
    Many servers with patience hardly feel the service's shape, so with Poisson arrivals they are Erlang A.
    """

    method = "scaled birth-death"
    why_approximate = "a station with exponential times stands in for it, scaled for the spread of its times"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        station = queue.station
        if station.is_delay or station.population < math.inf:
            raise OutOfReach
        self.per_server, self.per_place = _units(queue)
        rate = queue.rate / self.per_server
        self.markov = markov = BirthDeathStation(
            Queue(
                _in_units(station, self.per_server, self.per_place),
                rate,
                exponential(1 / rate),
                exponential(queue.service.mean),
            )
        )
        self.admitted, self.throughput = (
            self.per_server * one for one in (markov.admitted, markov.throughput)
        )
        self.queue_length = self.per_place * markov.queue_length
        self.jobs = self.queue_length + self.per_server * (markov.jobs - markov.queue_length)
        self.utilization, self.loss_probability = markov.utilization, markov.loss_probability
        self.wait_probability, self.empty_probability = markov.wait_probability, markov.empty_probability

    def served_wait(self) -> float | None:
        wait = self.markov.served_wait()
        return wait and wait * self.wait / self.markov.wait

    def waiting_law(self) -> Law | None:
        if not self.markov.is_counted:
            return None
        if not self.markov.wait > 1e-250:
            return NO_WAIT
        law = self.markov.waiting_law()
        return law and Stretched(law, self.wait / self.markov.wait)

    def response_law(self) -> Law | None:
        return wait_then_serve(self, self.waiting_law(), 2**11)

    def buffered_spread(self) -> float | None:
        return self.markov.buffered_spread()

    def counts(self) -> Counts:
        servers, counts = self.queue.station.servers, self.markov.counts()

        def at_least(count: int) -> float:
            if not 0 < count <= most_present(self.queue.station):
                return float(count <= 0)
            place = min(count, servers) / self.per_server + max(count - servers, 0) / self.per_place
            below, part = divmod(place, 1)
            return (1 - part) * counts.at_least(int(below)) + part * counts.at_least(int(below) + 1)

        return Counts(lambda count: max(at_least(count) - at_least(count + 1), 0.0), at_least)

    def working(self) -> list[str]:
        return [
            f"A station with exponential times stands in, each of its servers for {n(self.per_server)} "
            f"and each waiting job for {n(self.per_place)}:",
            *self.markov.working(),
            f"Scaled back, L = {n(self.jobs)} and Lq = {n(self.queue_length)}",
        ]


def _units(queue: Queue) -> tuple[float, float]:
    """How many real jobs one of the stand-in's is worth, in service and waiting. Both divide the places evenly."""
    station, service = queue.station, shape_of(queue.service)
    if station.discouraged:
        return 1.0, 1.0
    servers, per_server, scv = station.servers, 1.0, service.scv
    if servers >= _MANY_SERVERS and not station.balking:
        times = service.mean * np.linspace(0, 20, 2001)
        overlap = float(np.trapezoid(service.tails(times) ** 2, times)) / service.mean
        peakedness = min(max(1 + (queue.gap.scv - 1) * overlap, _LEAST_UNIT), _MOST_UNIT)
        per_server = servers / max(1, round(servers / peakedness))
    room = most_present(station) - servers
    if room <= 0 or (station.patience and servers >= _MANY_SERVERS):
        scv = 1.0
    elif room < math.inf:
        # The service's shape tells in so far as a full room takes longer than one service to drain.
        scv = 1 + (scv - 1) * room / (room + servers)
    per_place = min(max((queue.gap.scv + scv) / 2, _LEAST_UNIT), _MOST_UNIT)
    if 0 < room < math.inf:
        per_place = room / max(1, round(room / per_place))
    return per_server, per_place


def _in_units(station: Station, per_server: float, per_place: float) -> Station:
    """The station with its servers, places, patience and lists counted in the stand-in's jobs."""
    servers = int(station.servers)

    def resampled(values: tuple[float, ...], kept: int) -> tuple[float, ...]:
        """The first ``kept`` entries, which are for no queue, and the rest at the stand-in's places."""
        places = np.arange(1, math.ceil((len(values) - kept) / per_place) + 1)
        chosen = np.minimum(kept - 1 + np.ceil(places * per_place - 1e-9).astype(int), len(values) - 1)
        return (*values[:kept], *(values[index] for index in chosen.tolist()))

    most, fewer = most_present(station), round(servers / per_server)
    return station._replace(
        servers=fewer,
        capacity=most if most == math.inf else fewer + round((most - servers) / per_place),
        patience=station.patience and station.patience * per_server / per_place,
        balking=resampled(station.balking, servers + 1),
        service_rates=resampled(station.service_rates, 1),
    )
