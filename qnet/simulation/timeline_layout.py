"""A timeline laid out as the records of a State: the largest network of any period, and each period's values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.distribution import exponential
from qnet.model.network import Network, Station
from qnet.model.timeline import Timeline
from qnet.simulation import records
from qnet.simulation.choices import Choices
from qnet.simulation.layout import Layout, Watch
from qnet.simulation.records import NOBODY, State

_MARKS = 240
# A short period has at least so many marks, as far as there are few periods.
_LEAST_MARKS, _MOST_MARKS = 8, 600


def largest(stations: Sequence[Station], own: Station) -> Station:
    """A station with the most servers and replicas that it has in any period, and a crew if it has one in any."""
    teams = tuple(
        team._replace(servers=max(one.teams[at].servers for one in stations))
        for at, team in enumerate(own.teams)
    )
    is_shaped = own.patience and any(one.patience_shape for one in stations)
    return own._replace(
        servers=max(sum(team.servers for team in teams), *(one.servers for one in stations), 1),
        replicas=max(one.replicas for one in stations),
        teams=teams,
        patience_shape=own.patience_shape or (exponential(own.patience or 0.0) if is_shaped else None),
    )


class TimelineLayout:
    """``layout`` has the indices. In ``blank``, each table of values has the live row and then one for each period."""

    def __init__(self, timeline: Timeline, watches: Iterable[Watch] = ()) -> None:
        self.timeline, choices = timeline, Choices()
        networks = {id(period.network): period.network for period in timeline.periods}
        first = timeline.periods[0].network
        self._stations = {name: [one.stations[name] for one in networks.values()] for name in first.stations}
        self._largest = {name: largest(own, own[0]) for name, own in self._stations.items()}
        self.layout = Layout(self._enlarged(first), (), watches, choices)
        states = {
            key: self._values(one, Layout(self._enlarged(one), (), (), choices))
            for key, one in networks.items()
        }
        live, rows = self.layout.state(), [states[id(period.network)] for period in timeline.periods]
        self.marks = _marks(timeline)
        tables = {
            name: np.concatenate([getattr(live, name), *(getattr(row, name) for row in rows)])
            for name in ("operations", "works", "calls", "teams")
        }
        count = len(rows) + 1
        tables["works"]["bin_scale"] = np.tile(live.works["bin_scale"], count)
        settings = np.concatenate(
            [np.zeros(len(live.nodes), records.SETTING), *(row.settings for row in rows)]
        )
        settings["replicas"][: len(live.nodes)] = live.nodes["replicas"]
        live.clock["is_timeline"], live.clock["has_atoms"] = (
            True,
            max(row.clock["has_atoms"][0] for row in rows),
        )
        # One turn of the calendar can add all the users, and start a job on every server.
        live.clock["reserve"] += int(settings["users"].reshape(count, -1).sum(axis=1).max())
        live.clock["reserve"] += int(np.nan_to_num(live.nodes["servers"], posinf=0).clip(0, 1e5).sum())
        self.blank = live._replace(
            **tables,
            probes=np.tile(live.probes, count),
            calendar=self._calendar(live),
            marks=self.marks,
            settings=settings,
            spent=np.zeros(count * int(live.clock["timed"][0] + len(live.works)), records.SPENT),
            backlogs=np.zeros(len(self.marks) * len(first.stations), records.BACKLOG),
        )

    def _enlarged(self, network: Network) -> Network:
        stations = {name: largest([self._largest[name]], one) for name, one in network.stations.items()}
        return network._replace(stations=stations)

    def _values(self, network: Network, layout: Layout) -> State:
        """The records of a period, with its own numbers in place of the largest."""
        state = layout.state(with_choices=False)
        nodes, settings = state.nodes, np.zeros(len(state.nodes), records.SETTING)
        stations, is_station = list(network.stations.values()), nodes["role"] == records.STATION
        for name in ("capacity", "patience", "quantum", "first_speed", "end_speed"):
            settings[name] = nodes[name]
        for name in ("timeout", "per_job"):
            settings[name] = state.crews[name]
        for name in ("servers", "replicas"):
            settings[name][is_station] = np.array([getattr(one, name) for one in stations])[
                nodes["station"][is_station]
            ]
        settings["users"][list(layout.tokens)] = list(layout.tokens.values())
        for name, teams in layout.line.team_index.items() if layout.line else ():
            station = network.stations[name]
            for rows, size in zip(
                teams, [team.servers for team in station.teams] or [int(station.servers)], strict=True
            ):
                state.teams["size"][rows] = size
        state.calls["times"] = [
            network.times(work, call) for work in network.workloads for _, _, call in work.every_call()
        ]
        return state._replace(settings=settings)

    def _calendar(self, live: State) -> Array:
        calendar, timeline = np.zeros(1, records.CALENDAR_PAGE), self.timeline
        for name in ("nodes", "heaps", "servers", "teams", "calls"):
            calendar[name] = len(getattr(live, name))
        calendar["node"] = np.flatnonzero(live.nodes["role"] == records.CALENDAR)
        calendar["stations"], calendar["marks"] = len(self.layout.node_index), len(self.marks)
        calendar["length"], calendar["first_step"] = timeline.length, timeline.length / 64
        calendar["is_cyclic"], calendar["mark"], calendar["laps"] = timeline.start == "repeat", NOBODY, 1
        return calendar


def _marks(timeline: Timeline) -> Array:
    least, rows = min(_LEAST_MARKS, _MOST_MARKS // len(timeline.periods)), list[tuple[float, int]]()
    for number, period in enumerate(timeline.periods, 1):
        count = max(math.ceil(_MARKS * period.length / timeline.length - 1e-9), least, 1)
        rows += [(period.start + at * period.length / count, NOBODY if at else number) for at in range(count)]
    return np.array([*rows, (timeline.length, 0)], records.MARK)
