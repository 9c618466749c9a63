"""The simulated figures of one node, for one class or for all."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qnet.formulas.arrays import Array
from qnet.model.blocks import NodeResult
from qnet.model.figures import Ask
from qnet.model.network import Work
from qnet.model.topology import Topology
from qnet.results.time_bounds import visit_span
from qnet.simulation.estimates import HANDFUL, UNKNOWN, Estimate, handful_width, ratio, share
from qnet.simulation.heavy_tails import Missed
from qnet.simulation.layout import Layout
from qnet.simulation.line_figures import LineFigures
from qnet.simulation.outages import Unseen
from qnet.simulation.readings import SampleReadings
from qnet.simulation.records import OPERATION_TALLIES
from qnet.simulation.sample import Sample, burst
from qnet.simulation.server_times import ServerTimes

# The share of the visits' time beyond which that of unfinished ones is more than the ends of a run explain.
_LEFT_BEHIND = 0.05


class NodeFigures(SampleReadings):
    """Estimates the figures of one node, or of one of its operations, from the sample, for one class or for all."""

    def __init__(
        self,
        sample: Sample,
        topology: Topology,
        layout: Layout,
        name: str,
        work: Work,
        operation: str | None = None,
    ) -> None:
        super().__init__()
        self.sample, self.topology, self.layout, self.work = sample, topology, layout, work
        self.station, self.node = (
            topology.network.stations[name],
            sample.tallies.nodes[:, layout.node_index[name]],
        )
        self.subject = operation or name
        self.works = [one for one in topology.works[name] if work in (None, one.name)]
        self.kinds = [
            (one, kind)
            for one, kind in topology.operations(name)
            if work in (None, one.name) and operation in (None, kind)
        ]
        self.operations = [layout.operation_index[one.name, kind] for one, kind in self.kinds]
        self.services = np.array([one.service[kind].mean for one, kind in self.kinds])
        self.table = sample.tallies.operations[:, self.operations]
        self.sums = {field: self.table[field].sum(axis=1) for field in OPERATION_TALLIES}
        self.left = self.sums["done"] + self.sums["gave_up"] + self.sums["failed"]
        self.count = float(self.left.sum())
        unfinished = float((self.sums["area"] - self.sums["stays"]).sum())
        self.left_behind = unfinished if unfinished > _LEFT_BEHIND * self.sums["stays"].sum() else 0.0
        """The time of the visits that the run did not finish, which no mean time holds. It is long under LCFS."""
        self.line = None
        if layout.line:
            times = ServerTimes(topology, layout, sample.tallies, name)
            self.line = LineFigures(sample, times, self.operations, self.count)
        self.of_line = self.line.means() if self.line else {}
        self.utilization = self._utilization()
        lost = (self.of_line[key].value or 0.0 for key in ("blocked", "under_repair") if self.of_line)
        self.burst = burst((self.utilization.value or 0.0) + sum(lost))
        self.outage = sample.outages.unseen.get(name, Unseen())
        self.missed = 0.0
        """By how much of itself the response time can be too low for a heavy tail. ``block`` sets it."""

    def block(self, arrived: Array, ended: Array) -> NodeResult:
        """The node's block of a Result.

        ``arrived`` and ``ended`` count the jobs that came to the system, and that got in and have left it.
        """
        sample, sums, station = self.sample, self.sums, self.station
        gauge = self.node if len(self.operations) > 1 else self.table[:, 0]
        is_gauged = len(self.operations) in (1, len(self.layout.columns(station.name, None)))
        empty = (
            share(gauge["empty"], sample.tallies.elapsed, self.count, self.burst) if is_gauged else UNKNOWN
        )
        stay = float(sums["stays"].sum()) / max(self.count, 1.0)
        cut = self._cut(ended, sample.tallies.works["stays"])
        behind = self.left_behind / max(float(ended.sum()), 1.0)
        means = {
            **self._flows(arrived),
            **self._waits(),
            **(self._outcomes() if sample.has_services else {}),
            **self.of_line,
            "utilization": self.utilization,
            "jobs": sample.present(sums["area"], self.count),
            "residence_time": ratio(sums["stays"], ended).at_least(max(cut * stay, behind)),
            "empty_probability": empty.at_least(sample.cut_share(self.count)),
        }
        operations = {}
        for full in station.operations if self.subject == station.name else ():
            if any(kind == full for _, kind in self.kinds):
                own = NodeFigures(sample, self.topology, self.layout, station.name, self.work, full)
                operations[full[len(station.name) + 1 :]] = own.block(arrived, ended)
        return NodeResult(
            operations=operations,
            teams=self.line.teams()
            if self.line and self.work is None and self.subject == station.name
            else {},
            _is_impatient="asa" in means,
            kendall=station.kendall,
            staff=station.staff,
            method="simulation",
            type="delay" if station.is_delay else "wait",
            **self.block_fields(self._with_outages(self._with_tails(means), ended)),
        )

    def _with_tails(self, means: Mapping[str, Estimate]) -> dict[str, Estimate]:
        """Widens the intervals by what the run has missed of a tail: here or upstream, or for lack of visits."""
        tails, name = self.sample.tails, self.station.name
        if self.count < HANDFUL:
            # So few visits may all lie in one replication, whose spread then says nothing.
            spread = max(
                time.mean * math.sqrt(time.scv) for time in (one.service[kind] for one, kind in self.kinds)
            )
            least = handful_width(spread, max(self.count, 1.0))
            means = {
                **means,
                **{
                    key: means[key].at_least(least)
                    for key in ("response_time", "holding_time")
                    if key in means
                },
            }
        if name not in tails.waits:
            return dict(means)
        work, waits = tails.work.get(name, Missed()).factor, tails.waits[name].factor
        # A caller's own time holds its callees' waits.
        held = waits if name in self.topology.callees else work
        wait, stay = means["waiting_time"].value, means["response_time"].value
        self.missed = (wait * waits + (stay - wait) * held) / stay if wait and stay else held
        shares = dict.fromkeys(("waiting_time", "queue_length", "asa"), waits)
        shares |= dict.fromkeys(("response_time", "jobs", "residence_time"), self.missed)
        shares |= dict.fromkeys(("utilization", "holding_time"), held)
        widened = {key: one.widened_by(shares.get(key, work)) for key, one in means.items()}
        if self.topology.station(name).loses_jobs:
            widened["loss_probability"] = widened["loss_probability"].widened(tails.unseen_loss(name))
        return widened

    def _with_outages(self, means: dict[str, Estimate], ended: Array) -> dict[str, Estimate]:
        """Widens the intervals to what too few repairs leave open."""
        jobs, held, down = self.outage
        if not held:
            return means
        time = jobs * self.sample.elapsed
        least = dict.fromkeys(("jobs", "queue_length"), jobs)
        least |= dict.fromkeys(("waiting_time", "response_time", "asa"), time / max(self.count, 1.0))
        least |= {"residence_time": time / max(float(ended.sum()), 1.0)}
        least |= dict.fromkeys(("wait_probability", "empty_probability"), held)
        if self.station.name in self.topology.held_up or self.station.name in self.topology.callees:
            least["holding_time"] = least["response_time"]
        if self.topology.station(self.station.name).loses_jobs:
            least["loss_probability"] = held
        if self.topology.lossy or any(work.is_closed or work.calls for work in self.works):
            for key in ("throughput", "arrival_rate", "utilization"):
                least[key] = down * (means[key].value or 0.0)
        return {key: one.at_least(least.get(key, 0.0)) for key, one in means.items()}

    @property
    def unseen(self) -> float:
        """The share of arrivals that would have met the backlog of a service or a repair that the run lacks."""
        tails, name = self.sample.tails, self.station.name
        if name not in tails.work or tails.spare_servers(tails.work[name].node) > 1:
            return self.outage.share
        return min(tails.work[name].factor * (self.burst - 1) + self.outage.share, 1.0)

    def _cut(self, jobs: Array, area: Array) -> float:
        """The error in the visits per job: those present when a run begins or ends make only some within it."""
        present = float(area.sum()) / self.sample.elapsed
        return (1 + present) * self.sample.cut_share(float(jobs.sum()))

    def _flows(self, arrived: Array) -> dict[str, Estimate]:
        sample, sums = self.sample, self.sums
        work, trials = self.table["offered"] @ self.services, self.left + sums["refused"]
        cut, lost = self._cut(arrived, sums["area"]), sums["refused"] + sums["gave_up"]
        loss = ratio(lost, trials)
        if self.topology.station(self.station.name).loses_jobs:
            loss = share(lost, trials, float(trials.sum()), max(self.burst, sample.clumping))
        return {
            "visits": ratio(sums["offered"], arrived).at_least(cut),
            "demand": ratio(work, arrived).at_least(cut * float(self.services.max())),
            "arrival_rate": sample.rate(sums["offered"]),
            "throughput": sample.rate(sums["done"]),
            "traffic": sample.present(work, self.count),
            "loss_probability": sample.with_cut(loss, float(trials.sum())),
        }

    def _outcomes(self) -> dict[str, Estimate]:
        """How long visits hold their servers, how they end, and for whose sake they are made."""
        sample, sums = self.sample, self.sums
        busy, clumping = np.maximum(sums["stays"] - sums["waits"], 0.0), max(self.burst, sample.clumping)
        failed, wasted = Estimate(0.0 if self.count else None), Estimate(0.0 if self.count else None)
        retried = Estimate(0.0)
        if sample.any_of(self.kinds, lambda demands: demands.failing | demands.cancelled):
            failed = share(sums["failed"], self.left, self.count, clumping)
        if sample.any_of(self.kinds, lambda demands: demands.failing | demands.wasting):
            wasted = share(sums["wasted"], busy, self.count, clumping)
        if sample.any_of(self.kinds, lambda demands: demands.retried):
            retried = share(sums["retried"], sums["offered"], self.count, clumping)
        first = 1 - (retried.value or 0.0)
        return {
            "holding_time": ratio(busy, sums["started"]),
            "failure_probability": failed,
            "goodput": sample.rate(sums["useful" if sample.has_calls else "done"]),
            "wasted_work": wasted,
            "amplification": Estimate(1 / first, retried.half_width / first**2)
            if first and self.count
            else UNKNOWN,
        }

    def _waits(self) -> dict[str, Estimate]:
        station, sums, left = self.station, self.sums, self.left
        chance, unseen = ratio(sums["waited"], left), 0.0
        if station.may_wait_beside_idle or station.servers < min(
            station.capacity, station.population, self.topology.most_present(station.name)
        ):
            chance = share(sums["waited"], left, self.count, self.burst)
            if sums["waited"].sum() < min(100 * self.burst, 0.9 * self.count + 1):
                # A wait that was seldom or never seen is known no better than its chance.
                longest = max(
                    self.services.max(),
                    (sums["stays"] - sums["waits"]).sum() / max(self.count, 1.0) * self.sample.has_calls,
                )
                unseen = chance.half_width * float(longest) * self.burst / station.servers
        if 0 < (waited := float(sums["waited"].sum())) < self.count:
            unseen = max(unseen, self.sample.cut_share(self.count) * float(sums["waits"].sum()) / waited)
        unseen = max(unseen, self.left_behind / max(self.count, 1.0))
        queue = self.sample.present(sums["waits"], self.count)
        means = {
            "wait_probability": self.sample.with_cut(chance, self.count),
            "waiting_time": ratio(sums["waits"], left).at_least(unseen),
            "response_time": ratio(sums["stays"], left).at_least(unseen),
            "queue_length": queue.at_least(unseen * self.count / self.sample.elapsed),
        }
        if self.topology.station(station.name).patience or self.sample.any_of(
            self.kinds, lambda one: one.cancelled
        ):
            waits = np.maximum(sums["waits"] - sums["unserved_waits"], 0.0)
            means["asa"] = ratio(waits, left - sums["unserved"]).at_least(unseen)
        return means

    def _utilization(self) -> Estimate:
        sample, station, sums = self.sample, self.station, self.sums
        if station.is_delay:
            return UNKNOWN
        if self.of_line and not station.service_rates:
            return self.of_line["utilization"]
        if not station.service_rates or station.replicas > 1:
            served = np.maximum(sums["stays"] - sums["waits"] + self.node["slot"] * sums["done"], 0.0)
            return sample.present(served, self.count).times(1 / station.all_servers).up_to(1.0)
        every = self.layout.columns(station.name, None)
        own = sums["done"] / np.maximum(sample.tallies.operations["done"][:, every].sum(axis=1), 1e-300)
        return sample.present((sample.tallies.elapsed - self.node["empty"]).clip(0) * own, self.count).up_to(
            1.0
        )

    def estimate(self, ask: Ask) -> Estimate:
        if ask.figure.endswith("_p"):
            with_service = ask.figure == "response_time_p"
            rows, scale = (
                [2 * one + with_service for one in self.operations],
                float(self.table["bin_scale"][0, 0]),
            )
            found = self.sample.histograms.percentile(rows, scale, ask.arguments[0], self.unseen)
            return found.within(*visit_span(self.topology, self.works, self.station.name, with_service))
        if ask.figure == "arrivals" and not ask.arguments[1]:
            return Estimate(float(ask.arguments[0] == 0))
        if (index := self.layout.probe_index.get((self.work, self.subject, ask))) is None:
            return UNKNOWN
        probe = self.sample.tallies.probes[:, index]
        chances = float(probe["trials"].sum()) if ask.figure == "arrivals" else self.count
        found = share(probe["hits"], probe["trials"], chances, self.burst)
        return found.at_least(self.sample.cut_share(chances)).widened(self.unseen)
