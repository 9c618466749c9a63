"""The simulated figures that a node has in a line: its servers' time, its batches and its teams."""

from __future__ import annotations

from collections.abc import Sequence

from qnet.formulas.arrays import Array
from qnet.model.blocks import TeamResult
from qnet.model.servers import staff_for
from qnet.simulation.estimates import Estimate, ratio, share
from qnet.simulation.outages import Unseen
from qnet.simulation.readings import team_block
from qnet.simulation.sample import Sample
from qnet.simulation.server_times import ServerTimes


class LineFigures:
    """For the operations in ``columns`` of one node, which had ``count`` visits."""

    def __init__(self, sample: Sample, times: ServerTimes, columns: Sequence[int], count: float) -> None:
        self.sample, self.times, self.columns, self.count = sample, times, columns, count
        self.station, self.unseen = times.station, sample.outages.unseen.get(times.name, Unseen())

    def _share(self, time: Array, servers: float) -> Estimate:
        return self.sample.present(time, self.count).times(1 / servers).up_to(1.0)

    def _shares(self, busy: Array, blocked: Array, down: Array, servers: float) -> dict[str, Estimate]:
        held, repair = Estimate(0.0), Estimate(0.0)
        # A visit is tallied whole as it ends, so a server that is never idle can seem to have had extra time.
        excess = max(float((busy + blocked + down).sum()) / (servers * self.sample.elapsed), 1.0)
        busy, blocked, down = busy / excess, blocked / excess, down / excess
        if self.times.name in self.times.topology.held_up:
            held = share(
                blocked, servers * self.sample.tallies.elapsed, self.count, 10 * self.sample.clumping
            )
            held = held.at_least(self.unseen.share)
        if self.station.breakdowns:
            repair = self._share(down, servers).at_least(self.unseen.down)
        return {"utilization": self._share(busy, servers), "blocked": held, "under_repair": repair}

    def means(self) -> dict[str, Estimate]:
        """A delay has none."""
        times, columns = self.times, self.columns
        if self.station.is_delay:
            return {}
        spent = times.part("busy", columns), times.part("blocked", columns), times.of_teams("down")
        size = ratio(times.of_operations("started", columns), times.of_operations("batches", columns))
        if batch := self.station.batch:
            size = size.at_least(4 * self.sample.clumping * batch.most / max(self.count, 1.0)).within(
                1, batch.most
            )
        return {**self._shares(*spent, self.station.all_servers), "batch_size": size}

    def teams(self) -> dict[str, TeamResult]:
        return {team.name: self._team(at) for at, team in enumerate(self.station.teams)}

    def _team(self, position: int) -> TeamResult:
        team, servers = self.station.teams[position], self.times.servers([position])
        busy, blocked, down, done, waits = (
            self.times.of_teams(field, [position]) for field in ("busy", "blocked", "down", "done", "waits")
        )
        means = {"throughput": Estimate(0.0)}
        if servers:
            # A team that is seldom called on, or a wait that is seldom seen, is known no better than a few more.
            rare = 4 * self.sample.clumping / max(self.count, 1.0)
            time = float(self.times.of_teams("busy").sum()) / max(self.count, 1.0) / team.speed
            means = self._shares(busy, blocked, down, servers)
            means["throughput"] = self.sample.rate(done).at_least(rare * self.count / self.sample.elapsed)
            means["utilization"] = means["utilization"].at_least(
                rare * self.count / self.sample.elapsed * time / servers
            )
            means["asa"] = ratio(waits, done).at_least(rare * time * self.count / max(float(done.sum()), 1.0))
        return team_block(team.servers, staff_for(servers, self.station.shrinkage), means)
