"""How much a run can have missed of rare breakdowns.

A run that holds few repairs, or none, shows too little of the backlogs that they leave, and the spread of its
replications does not say so. Their effect is estimated by a fluid model: with a share c of the servers left and a
load ρ, a repair of length R builds up (ρ − c) R of work, which then drains at 1 − ρ. Ranges are widened to the part
of that effect which so few repairs leave open.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from qnet.model.distribution import exponential
from qnet.model.graphs import reachable
from qnet.model.network import Station
from qnet.model.topology import Topology
from qnet.model.traffic import Queue
from qnet.simulation.layout import Layout
from qnet.simulation.replication import Tallies

# From so many repairs on, the replications' spread tells the error.
ENOUGH_REPAIRS = 400


class Unseen(NamedTuple):
    """The error that too few repairs leave: in the mean number of jobs, in the share of jobs that are held up, and in
    the share of time that servers are down.
    """

    jobs: float = 0.0
    share: float = 0.0
    down: float = 0.0


class Outages:
    """``repairs`` counts them at each node that has had too few, and ``unseen`` holds what each node then lacks."""

    def __init__(self, topology: Topology, layout: Layout, tallies: Tallies) -> None:
        self.repairs: dict[str, float] = {}
        self.own: dict[str, Unseen] = {}
        self.unseen: dict[str, Unseen] = {}
        elapsed = max(float(tallies.elapsed.sum()), 1e-300)
        for name, teams in layout.line.team_index.items() if layout.line else ():
            station = topology.network.stations[name]
            offered = tallies.operations["offered"][:, layout.columns(name, None)].sum(axis=0)
            if not (station.breakdowns and offered.any()):
                continue
            repairs = float(tallies.teams["repairs"][:, [at for team in teams for at in team]].sum())
            repairs /= station.servers if station.breakdowns.together else 1
            if repairs < ENOUGH_REPAIRS:
                busy = float(tallies.operations["busy"][:, layout.columns(name, None)].sum())
                rate = float(offered.sum()) / elapsed
                means = [work.service[one].mean for work, one in topology.operations(name)]
                time = (
                    busy / offered.sum()
                    if name in topology.callees
                    else float(offered @ means / offered.sum())
                )
                self.repairs[name] = repairs
                self.own[name] = _unseen(topology.station(name), rate, time, repairs)
        for name, own in self.own.items():
            for other in reachable(topology.links, [name]):
                self.unseen[other] = Unseen(
                    *map(sum, zip(own, self.unseen.get(other, Unseen()), strict=True))
                )

    def total(self, names: set[str] | None = None) -> Unseen:
        """Over all the nodes with too few repairs, or over those of them that reach these."""
        if names is not None and names.isdisjoint(self.unseen):
            return Unseen()
        jobs, share, down = map(sum, zip(Unseen(), *self.own.values(), strict=True))
        return Unseen(jobs, min(share, 1.0), min(down, 1.0))


def _unseen(station: Station, rate: float, time: float, repairs: float) -> Unseen:
    assert station.breakdowns is not None
    breakdowns, repair = station.breakdowns, station.breakdowns.repair
    top = Queue(
        station._replace(breakdowns=None), rate, exponential(1.0), exponential(time or 1e-30)
    ).top_rate
    load, clocks = min(rate / top, 0.99), 1 if breakdowns.together else station.servers
    left, down = 1 - 1 / clocks, min(clocks * repair.mean / breakdowns.cycle, 1.0)
    short = max(load - left, 0.0)
    residual = repair.mean * (1 + min(repair.scv, 1e6)) / 2
    jobs = down * top * short * residual * (1 - left) / (1 - load)
    # The servers that are left have a longer queue, though they keep up.
    jobs += down * station.replicas * min(load / max(abs(left - load), 1e-9), math.sqrt(rate * repair.mean))
    share = min(down * (1 + short / (1 - load)), 1.0)
    jobs = min(
        jobs, share * station.capacity * station.replicas, share * rate * (station.patience or math.inf)
    )
    doubt = min((2 + 3 * math.sqrt(repair.scv)) / math.sqrt(max(repairs, 1.0)), 1.5)
    return Unseen(jobs * doubt, min(share * doubt, 1.0), down * doubt)
