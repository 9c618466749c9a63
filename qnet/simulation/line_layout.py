"""The records of a line: crews with their teams, servers and queues, and the doors of nodes that block."""

from __future__ import annotations

import math
from collections.abc import Mapping

from qnet.model.distribution import Distribution, exponential
from qnet.model.network import Network, Station, Work
from qnet.model.servers import Team
from qnet.simulation import records
from qnet.simulation.choices import Choices, Row
from qnet.simulation.records import NOBODY


def is_staffed(station: Station) -> bool:
    """Whether each job has to be given a server of its own by name."""
    has_crew = station.teams or station.batch or station.breakdowns or station.patience_shape
    return bool(has_crew) and station.discipline != "PS"


def has_servers(station: Station) -> bool:
    """Whether each of its servers has a record."""
    return is_staffed(station) or station.breakdowns is not None


class LineLayout:
    """Adds what a line needs to a Layout's rows of ``nodes`` and ``operations``, and holds the further rows."""

    def __init__(
        self,
        network: Network,
        nodes: list[Row],
        operations: list[Row],
        operation_index: Mapping[tuple[Work, str], int],
        choices: Choices,
    ) -> None:
        self._nodes, self._operations, self._choices = nodes, operations, choices
        self.crews: dict[int, Row] = {}
        self.doors: dict[int, int] = {}
        """The heap of each replica that blocks."""
        self.teams: list[Row] = []
        self.servers: list[Row] = []
        self.queues: list[Row] = []
        self.team_index: dict[str, list[list[int]]] = {}
        """For each station with servers on record, and each of its teams, that team in every replica."""
        self.patience, self.failures = len(nodes), len(nodes) + 1
        nodes += [{"role": records.PATIENCE}, {"role": records.FAILURES}]
        stations = list(network.stations.values())
        self.heaps = 2 * (len(nodes) + sum(one.replicas for one in stations if one.batch))
        """How many heaps there are so far."""
        for first, station in enumerate(stations):
            second = nodes[first]["second"]
            replicas = [first, *range(second, second + station.replicas - 1)]
            for replica in replicas if station.blocks else ():
                self.doors[replica] = self._new_heap()
            if has_servers(station):
                own = {
                    key: operations[at]
                    for key, at in operation_index.items()
                    if operations[at]["node"] == first
                }
                self._add_crews(station, replicas, own)

    def _new_heap(self) -> int:
        self.heaps += 1
        return self.heaps - 1

    def _time(self, time: Distribution | None) -> int:
        """Add an operation from which to draw a time."""
        if time is None:
            return NOBODY
        self._operations.append({"node": NOBODY, **self._choices.time(time)})
        return len(self._operations) - 1

    def _add_crews(
        self, station: Station, replicas: list[int], operations: Mapping[tuple[Work, str], Row]
    ) -> None:
        teams = station.teams or (Team("", int(station.servers)),)
        # Operations that the same teams serve share a queue.
        skills: dict[int, int] = {}
        for (work, name), row in operations.items():
            bits = sum(1 << bit for bit, team in enumerate(teams) if team.takes(work, name))
            row["queue"] = skills.setdefault(bits, len(skills))
        breakdowns, patience = station.breakdowns, station.patience
        shared: Row = {
            "is_staffed": is_staffed(station),
            "patience": self._time(station.patience_shape or (exponential(patience) if patience else None)),
            "uptime": self._time(breakdowns.uptime if breakdowns else None),
            "repair": self._time(breakdowns.repair if breakdowns else None),
            "together": bool(breakdowns and breakdowns.together),
            **(station.batch._asdict() if station.batch else {}),
        }
        if breakdowns:
            shared["first_failure"] = (
                breakdowns.uptime.mean if breakdowns.uptime.is_exponential else breakdowns.cycle
            )
        self.team_index[station.name] = [[] for _ in teams]
        for replica in replicas:
            crew = shared | {"batcher": len(self._nodes) if station.batch else NOBODY}
            crew |= {
                "first_team": len(self.teams),
                "first_server": len(self.servers),
                "first_queue": len(self.queues),
            }
            if station.batch:
                self._nodes.append({"role": records.BATCHER, "operation": replica})
            if is_staffed(station):
                self._nodes[replica]["patience"] = math.inf
            for team, own in zip(teams, self.team_index[station.name], strict=True):
                own.append(len(self.teams))
                self._add_team(team, replica)
            self.queues += [
                {"teams": bits, "heap": self._new_heap(), "station": replicas[0]} for bits in skills
            ]
            ends = {
                "end_team": len(self.teams),
                "end_server": len(self.servers),
                "end_queue": len(self.queues),
            }
            self.crews[replica] = crew | ends

    def _add_team(self, team: Team, replica: int) -> None:
        first, end = len(self.servers), len(self.servers) + team.servers
        self.servers += [
            {
                "node": replica,
                "team": len(self.teams),
                "job": NOBODY,
                "previous_idle": at - 1 if at > first else NOBODY,
                "next_idle": at + 1 if at + 1 < end else NOBODY,
            }
            for at in range(first, end)
        ]
        self.teams.append(
            {
                "speed": team.speed,
                "first_idle": first if team.servers else NOBODY,
                "first_server": first,
                "end_server": end,
            }
        )

    def rows(self) -> dict[str, list[Row]]:
        """The rows of each array that only a line has."""
        every = range(len(self._nodes))
        return {
            "crews": [self.crews.get(index, {"uptime": NOBODY}) for index in every],
            "teams": self.teams,
            "servers": self.servers,
            "queues": self.queues,
            "doors": [{"heap": self.doors.get(index, NOBODY)} for index in every],
        }
