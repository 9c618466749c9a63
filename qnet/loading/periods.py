"""The network of each period of a timeline: the model as written, with the period's own settings on top."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from qnet.loading.layouts import Reach, aligned, covers, numbered_streams, reach_of, without_idle_fields
from qnet.loading.networks import read_network
from qnet.loading.overriding import Overridden, Setting
from qnet.loading.period_checks import MAY_SET, forbidden_change, slotted_node
from qnet.loading.reader import Reader, Skip
from qnet.loading.settings import resolve
from qnet.model import limits
from qnet.model.errors import ModelError, Place, Problem, refusal
from qnet.model.network import Network
from qnet.model.text import quoted
from qnet.model.units import Units

GEO_FAULT = "Geo counts whole slots, and a timeline runs in continuous time; write M or D there"


class StatedPeriod(NamedTuple):
    """A period as a file gives it. ``length`` holds a time as typed."""

    name: str
    place: Place
    length: Setting
    settings: tuple[Setting, ...] = ()

    @property
    def key(self) -> Hashable:
        """What periods with the same settings share."""
        return tuple((setting.name, str(setting.value)) for setting in self.settings)


class PeriodReader:
    """Builds periods on one model. ``reader_for`` gives a reader of the model with some settings applied."""

    def __init__(self, written: Overridden, reader_for: Callable[[Overridden], Reader], units: Units) -> None:
        self.written, self.reader_for, self.units = written, reader_for, units
        self.readers: dict[Hashable, Reader] = {}
        """The reader of each distinct period, with its warnings."""

    def networks(self, periods: Sequence[StatedPeriod]) -> list[Network]:
        """The network of each period. Equal periods share one."""
        distinct: dict[Hashable, StatedPeriod] = {}
        for period in periods:
            distinct.setdefault(period.key, period)
        own = list(distinct.values())
        networks = first = self._each(own, {})
        written = self._read(self.written, {})[0]
        # The reach of a period that turns visits into routing, or the like, means nothing to the others.
        self._check(own, networks, written, None)
        reach = reach_of(networks)
        while not all(covers(network, reach) for network in networks):
            networks = self._each(own, reach)
            reach = reach_of(networks)
        if reach != reach_of([written]) or networks is not first:
            with contextlib.suppress(ModelError):
                written = self._read(self.written, reach)[0]
            self._check(own, networks, written, reach)
        shared = dict(zip(distinct, _shared(without_idle_fields(aligned(networks))), strict=True))
        return [shared[period.key] for period in periods]

    def network_like(self, period: StatedPeriod, like: Network) -> Network:
        """One period's network, laid out as ``like``, which is that of a period of the same timeline."""
        reach = reach_of([like])
        network = self._each([period], reach)[0]
        stations = dict(network.stations)
        for name, one in like.stations.items():
            if stations[name].patience and not one.patience:
                idle = without_idle_fields([network])[0].stations[name]
                stations[name] = idle._replace(when_full=stations[name].when_full)
            if stations[name].blocks and not one.blocks:
                stations[name] = stations[name]._replace(when_full="lose")
        network = network._replace(stations=stations)
        change = forbidden_change(like, network)
        if change is None and covers(network, reach):
            same, network = aligned([like, network])
            if same == like:
                return network
        what = change or "where work can go"
        raise refusal(period.settings[-1].place, f"a period cannot change {what}; {MAY_SET}")

    def _each(self, periods: Sequence[StatedPeriod], reach: Reach) -> list[Network]:
        networks: list[Network] = []
        problems: list[Problem] = []
        for period in periods:
            try:
                network, self.readers[period.key] = self._read(self._applied(period.settings), reach)
                networks.append(network)
            except ModelError as error:
                problems += [_in_period(period, problem) for problem in error.problems]
                if len(problems) > limits.PROBLEMS:
                    break
        if len(networks) < len(periods):
            raise ModelError(problems)
        return networks

    def _applied(self, settings: Sequence[Setting]) -> Overridden:
        overridden = self.written.copied()
        params = overridden.spec.params or {}
        problems: list[Problem] = []
        for setting in settings:
            name = setting.name.strip().removeprefix("$")
            if name in params and isinstance(setting.value, str) and f"${name}" in setting.value:
                pieces = re.split(rf"\${re.escape(name)}(?!\w)", setting.value)
                setting = setting._replace(value=f"({params[name]})".join(pieces))
            try:
                if (
                    name.startswith("timeline.")
                    and resolve(overridden.spec, name, setting.place)[0] == "timeline"
                ):
                    raise refusal(setting.place, f"a period cannot change the timeline itself; {MAY_SET}")
                overridden.apply(setting)
            except ModelError as error:
                problems += error.problems
        if problems:
            raise ModelError(problems)
        return overridden

    def _read(self, overridden: Overridden, reach: Reach) -> tuple[Network, Reader]:
        reader = self.reader_for(overridden)
        reader.keep_to(self.units)
        reader.in_period = True
        network = None
        with contextlib.suppress(Skip):
            network = read_network(reader, overridden.spec, overridden.origins.keys(), reach)
        reader.units()
        if reader.problems or network is None:
            raise ModelError(sorted(set(reader.problems)))
        return network, reader

    def _check(
        self,
        periods: Sequence[StatedPeriod],
        networks: Sequence[Network],
        written: Network,
        reach: Reach | None,
    ) -> None:
        """Refuse each period that changes what it may not, at the setting that does so."""
        resized = {
            name
            for network in networks
            for name, station in network.stations.items()
            if station.capacity != written.stations[name].capacity
            and station.capacity == station.servers
            and written.stations[name].capacity == written.stations[name].servers
        }
        written = _with_all_streams(written, networks)

        def fault(network: Network) -> str | None:
            if node := slotted_node(network):
                return f"{quoted(node)} has a Geo time: {GEO_FAULT}"
            change = forbidden_change(written, network, resized)
            return change and f"a period cannot change {change}; {MAY_SET}"

        problems: list[Problem] = []
        for period, network in zip(periods, networks, strict=True):
            if (message := fault(network)) and len(problems) <= limits.PROBLEMS:
                place = period.settings[-1].place if period.settings else period.place
                for count, setting in enumerate(period.settings[:-1], 1):
                    with contextlib.suppress(ModelError):
                        if (
                            fault(self._read(self._applied(period.settings[:count]), reach or {})[0])
                            == message
                        ):
                            place = setting.place
                            break
                problems.append(Problem(place, message))
        if problems:
            raise ModelError(problems)


def _with_all_streams(written: Network, networks: Sequence[Network]) -> Network:
    """The network, with each stream that only periods have as the first of them has it."""
    works = []
    for index, work in enumerate(written.workloads):
        streams = numbered_streams(work)
        for network in networks:
            for key, stream in numbered_streams(network.workloads[index]).items():
                streams.setdefault(key, stream)
        works.append(work._replace(streams=tuple(streams.values())))
    return written._replace(workloads=tuple(works))


def _in_period(period: StatedPeriod, problem: Problem) -> Problem:
    """A problem at the period's own line, also where its settings break a value that stands elsewhere."""
    places = [setting.place for setting in period.settings]
    if problem.place in places:
        return problem
    place = places[0] if len(set(places)) == 1 else period.place
    return type(problem)(place, f"in period {quoted(period.name)}, at {problem.place}: {problem.message}")


def _shared(networks: Sequence[Network]) -> list[Network]:
    """The networks, with the first of those that are equal standing for them all."""
    alike: dict[Hashable, list[Network]] = {}
    found = []
    for network in networks:
        loads = (
            (work.population, *(one.rate for one in work.streams), *(t.mean for t in work.service.values()))
            for work in network.workloads
        )
        known = alike.setdefault((*(one.servers for one in network.stations.values()), *loads), [])
        same = next((other for other in known if other == network), network)
        if same is network:
            known.append(network)
        found.append(same)
    return found
