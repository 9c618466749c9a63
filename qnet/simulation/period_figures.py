"""The tallies of a timeline's runs, to the blocks of one period or of the whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.blocks import ClassResult, NodeResult, SystemResult, TeamResult
from qnet.model.figures import Ask
from qnet.model.network import Station, Work
from qnet.model.servers import staff_for
from qnet.model.topology import Topology
from qnet.simulation import records
from qnet.simulation.estimates import UNKNOWN, USUAL_BURST, Estimate, mean_time, ratio, share
from qnet.simulation.histograms import Histograms
from qnet.simulation.line_layout import is_staffed
from qnet.simulation.readings import SampleReadings, team_block
from qnet.simulation.replication import histograms_of
from qnet.simulation.server_times import OperationSplit
from qnet.simulation.timeline_runs import TimelineRuns

_UNFINISHED = (
    "Some jobs had not ended long after the last period, as when nobody serves them, so they have no times."
)


class TimelineSample:
    """The tables of all replications, each by replication, period and record."""

    def __init__(self, runs: TimelineRuns) -> None:
        self.layout, self.timeline, self.laps = runs.layout.layout, runs.layout.timeline, runs.laps
        names = ("operations", "works", "spent", "probes", "teams", "settings")
        self.tables = {name: runs.table(name) for name in names}
        self.histograms, self.rows = (
            Histograms(runs.replications, runs.fineness),
            histograms_of(runs.layout.blank),
        )
        self.scales = (
            runs.layout.blank.operations["bin_scale"],
            float(runs.layout.blank.works["bin_scale"][0]),
        )
        self.topology = Topology(self.layout.network)


class _Subject(SampleReadings):
    """Some columns of the tables over some periods: a node, an operation or the system."""

    def __init__(self, sample: TimelineSample, periods: slice) -> None:
        super().__init__()
        self.sample, self.periods = sample, periods
        self.spans = sample.timeline.periods[periods]
        self.laps = np.full(len(sample.tables["works"]), float(sample.laps))
        self.elapsed = self.laps * (self.spans[-1].end - self.spans[0].start)
        self.is_cut = False

    def total(self, table: str, field: str, columns: Sequence[int]) -> Array:
        """For each replication."""
        found: Array = self.sample.tables[table][field][:, self.periods][:, :, columns].sum(axis=(1, 2))
        return found.clip(0.0)

    def average(self, total: Array, each: float = 1.0) -> Estimate:
        """Per unit of time. It is known no better than a few more of ``each`` would change it."""
        return ratio(total, self.elapsed).at_least(3 * each / float(self.elapsed.sum()))

    def at_end(self, columns: Sequence[int]) -> Estimate:
        jobs = self.sample.tables["spent"]["at_end"][:, self.periods][:, -1, columns].sum(axis=1)
        return ratio(jobs, self.laps).at_least(3 / float(self.laps.sum()))

    def percentile(self, rows: Sequence[int], scale: float, ask: Ask) -> Estimate:
        numbers = range(1, len(self.sample.timeline.periods) + 1)[self.periods]
        every = [number * self.sample.rows + row for number in numbers for row in rows]
        return (
            UNKNOWN if self.is_cut else self.sample.histograms.percentile(every, scale, ask.arguments[0], 0.0)
        )


class _System(_Subject):
    def __init__(self, sample: TimelineSample, periods: slice, work: Work) -> None:
        super().__init__(sample, periods)
        works = enumerate(sample.layout.network.workloads)
        self.works = [at for at, one in works if work in (None, one.name)]
        self.columns = [len(sample.layout.operation_index) + at for at in self.works]
        self.offered = self.total("works", "offered", self.works)
        self.ended = self.total("works", "done", self.works) + self.total("works", "lost", self.works)

    def block(self, can_lose: bool) -> SystemResult:
        self.is_cut = bool(self.total("spent", "unfinished", self.columns).any())
        lost = self.total("works", "lost", self.works) + self.total("works", "refused", self.works)
        time = (
            UNKNOWN if self.is_cut else mean_time(self.total("works", "stays", self.works), self.ended, 0.0)
        )
        timed = len(self.sample.layout.operation_index)
        longest = float(self.sample.tables["operations"]["mean"][0, self.periods, :timed].max())
        means = {
            "throughput": self.average(self.total("spent", "done", self.columns)),
            "jobs": self.average(self.total("spent", "area", self.columns), time.value or longest),
            "jobs_at_end": self.at_end(self.columns),
            "response_time": time,
            "loss_probability": _chance(lost, self.offered) if can_lose else ratio(lost, self.offered),
        }
        return SystemResult(**self.block_fields(means), notes=(_UNFINISHED,) if self.is_cut else ())

    def estimate(self, ask: Ask) -> Estimate:
        rows = [2 * len(self.sample.layout.operation_index) + at for at in self.works]
        return self.percentile(rows, self.sample.scales[1], ask)


def _chance(hits: Array, trials: Array) -> Estimate:
    return share(hits, trials, float(trials.sum()), USUAL_BURST)


class _Node(_Subject):
    def __init__(self, system: _System, station: Station, subject: str, work: Work) -> None:
        super().__init__(system.sample, system.periods)
        self.station, self.subject, self.work = station, subject, work
        self.offered_all, self.ended_all = system.offered, system.ended
        self.columns = self.sample.layout.columns(subject, work)
        self.is_whole = len(self.columns) == len(self.sample.layout.columns(station.name, None))
        self.stations = [span.network.stations[station.name] for span in self.spans]

    def block(self, operations: Mapping[str, NodeResult]) -> NodeResult:
        self.is_cut = bool(self.total("spent", "unfinished", self.columns).any())
        sums = {field: self.total("operations", field, self.columns) for field in records.OPERATION_COUNTS}
        table = self.sample.tables["operations"][:, self.periods][:, :, self.columns]
        work, spent = (table["offered"] * table["mean"]).sum(axis=(1, 2)), self._spent
        time = max(
            float(table["mean"].max()), float(sums["busy"].sum()) / max(float(sums["started"].sum()), 1.0)
        )
        means = {
            "visits": ratio(sums["offered"], self.offered_all),
            "demand": ratio(work, self.offered_all),
            "arrival_rate": self.average(sums["offered"]),
            "traffic": self.average(work, time),
            "throughput": self.average(spent("done")),
            "jobs": self.average(spent("area"), time),
            "queue_length": self.average(
                spent("waiting"), 0.0 if self.station.is_delay else USUAL_BURST * time
            ),
            "jobs_at_end": self.at_end(self.columns),
            **dict(self._of_arrivals(sums, time)),
            **dict(self._of_servers(sums, time)),
        }
        if self.is_whole:
            empty = self.total("settings", "empty", [self.sample.layout.node_index[self.station.name]])
            means["empty_probability"] = self.average(empty, time).up_to(1.0)
        return NodeResult(
            kendall=self.stations[0].kendall,
            method="simulation",
            type="delay" if self.station.is_delay else "wait",
            operations=operations,
            teams=dict(self._teams(time)) if self.work is None and self.subject == self.station.name else {},
            notes=(_UNFINISHED,) if self.is_cut else (),
            _is_impatient=self.station.patience is not None or self.sample.layout.network.has_calls,
            **self.block_fields(means),
        )

    def _spent(self, field: str) -> Array:
        return self.total("spent", field, self.columns)

    def _of_arrivals(self, sums: Mapping[str, Array], time: float) -> Iterator[tuple[str, Estimate]]:
        """Of the visits that arrive in these periods, followed to their end."""
        left, lost = sums["done"] + sums["gave_up"] + sums["failed"], sums["refused"] + sums["gave_up"]
        can_lose = any(one.loses_jobs for one in self.stations)
        yield "loss_probability", (_chance if can_lose else ratio)(lost, sums["offered"])
        if self.is_cut:
            return
        waited = (ratio if self.station.is_delay else _chance)(sums["waited"], left)
        # A wait that was seldom or never seen is known no better than its chance.
        unseen = (
            waited.half_width * time / self.station.servers
            if sums["waited"].sum() < 100 * USUAL_BURST
            else 0.0
        )
        served_waits = np.maximum(sums["waits"] - sums["unserved_waits"], 0.0)
        yield "wait_probability", waited
        yield "waiting_time", mean_time(sums["waits"], left, 0.0).at_least(unseen)
        yield "asa", mean_time(served_waits, left - sums["unserved"], 0.0).at_least(unseen)
        yield "response_time", mean_time(sums["stays"], left, time).at_least(unseen)
        yield "residence_time", ratio(sums["stays"], self.ended_all)
        if self.sample.layout.network.has_services:
            held = np.maximum(sums["stays"] - sums["waits"], 0.0)
            retried = ratio(sums["offered"], sums["offered"] - sums["retried"])
            has_calls = self.sample.layout.network.has_calls
            yield "holding_time", mean_time(held, sums["started"], time)
            yield "failure_probability", (_chance if has_calls else ratio)(sums["failed"], left)
            yield (
                "wasted_work",
                share(sums["wasted"], held, float(left.sum()), USUAL_BURST)
                if has_calls
                else ratio(0 * held, held),
            )
            yield (
                "amplification",
                retried.at_least(_chance(sums["retried"], sums["offered"]).half_width * has_calls),
            )

    def _of_servers(self, sums: Mapping[str, Array], time: float) -> Iterator[tuple[str, Estimate]]:
        network = self.sample.layout.network
        if network.has_services:
            yield "goodput", self.average(self._spent("useful"))
        if self.station.is_delay:
            return
        busy, blocked = self._spent("busy"), self._spent("blocked")
        if is_staffed(self.station):
            sample = self.sample
            split = OperationSplit(
                sample.topology, sample.layout, self.station.name, partial(self.total, "spent")
            )
            busy, blocked = (
                split.part(field, self._of_teams(field), self.columns) for field in ("busy", "blocked")
            )
        shares = self._shares(
            busy, blocked, self._of_teams("down"), [one.all_servers for one in self.stations], time
        )
        if self.station.service_rates and self.station.replicas == 1 and self.is_whole and shares:
            empty = self.total("settings", "empty", [self.sample.layout.node_index[self.station.name]])
            shares["utilization"] = self.average((self.elapsed - empty).clip(0.0), time).up_to(1.0)
        yield from ((name, one) for name, one in shares.items() if name == "utilization" or network.has_lines)
        if batch := self.station.batch:
            # A size that was seldom or never seen is known no better than a few more such batches.
            least = 4 * batch.most / max(float(sums["batches"].sum()), 1.0)
            yield "batch_size", ratio(sums["started"], sums["batches"]).at_least(min(least, batch.most - 1))

    def _of_teams(self, field: str, position: int | None = None) -> Array:
        line = self.sample.layout.line
        teams = line.team_index.get(self.station.name, []) if line else []
        return self.total(
            "teams", field, [at for own in teams for at in own] if position is None else teams[position]
        )

    def _shares(
        self, busy: Array, blocked: Array, down: Array, servers: Sequence[float], time: float
    ) -> dict[str, Estimate]:
        """Of the servers' time. Those that are taken away finish their jobs, which can make more than there was."""
        had = self.laps * sum(span.length * count for span, count in zip(self.spans, servers, strict=True))
        if not had.any():
            return {}
        whole = max(float((busy + blocked + down).sum() / had.sum()), 1.0)
        least = 3 * time / float(had.sum())
        repair = self.station.breakdowns.repair.mean if self.station.breakdowns else 0.0
        is_blocked = self.station.name in self.sample.topology.held_up
        return {
            "utilization": ratio(busy / whole, had).at_least(least).up_to(1.0),
            "blocked": ratio(blocked / whole, had).at_least(least * USUAL_BURST * is_blocked).up_to(1.0),
            "under_repair": ratio(down / whole, had)
            .at_least(min(3 * repair / float(had.sum()), 1.0))
            .up_to(1.0),
        }

    def _teams(self, time: float) -> Iterator[tuple[str, TeamResult]]:
        for at, team in enumerate(self.station.teams):
            servers = [one.teams[at].servers * one.replicas for one in self.stations]
            busy, blocked, down, done, waits = (
                self._of_teams(field, at) for field in ("busy", "blocked", "down", "done", "waits")
            )
            means = self._shares(busy, blocked, down, servers, time)
            means |= {"throughput": self.average(done), "asa": mean_time(waits, done, time)}
            most = max(one.teams[at].servers for one in self.stations)
            yield team.name, team_block(most, staff_for(max(servers), self.stations[0].shrinkage), means)

    def estimate(self, ask: Ask) -> Estimate:
        if ask.figure.endswith("_p"):
            rows = [2 * column + (ask.figure == "response_time_p") for column in self.columns]
            return self.percentile(rows, float(self.sample.scales[0][self.columns[0]]), ask)
        if ask.figure == "arrivals" and not ask.arguments[1]:
            return Estimate(float(ask.arguments[0] == 0))
        if (index := self.sample.layout.probe_index.get((self.work, self.subject, ask))) is None:
            return UNKNOWN
        hits, trials = (self.total("probes", field, [index]) for field in ("hits", "trials"))
        arrivals = float(self.total("operations", "offered", self.columns).sum())
        return share(hits, trials, max(arrivals, float(self.laps.sum())), USUAL_BURST)


def period_scopes(sample: TimelineSample, periods: slice) -> dict[Work, ClassResult]:
    """Over all work and for each class."""
    network, scopes = sample.layout.network, dict[Work, ClassResult]()
    can_lose = network.has_calls or any(one.loses_jobs for one in network.stations.values())
    for work in dict.fromkeys([None, *(one.name for one in network.workloads)]):
        system, nodes = _System(sample, periods, work), {}
        for name, station in network.stations.items():
            if sample.layout.columns(name, work):
                reached = (full for full in station.operations if sample.layout.columns(full, work))
                operations = {
                    full[len(name) + 1 :]: _Node(system, station, full, work).block({}) for full in reached
                }
                nodes[name] = _Node(system, station, name, work).block(operations)
        scopes[work] = ClassResult(system.block(can_lose), nodes)
    return scopes
