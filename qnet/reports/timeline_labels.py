"""What a diagram says of a timeline: its average network, and the range of each input that changes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

from qnet.model.blocks import NodeResult
from qnet.model.model import Model
from qnet.model.network import Network, Routing, Work, Workload
from qnet.model.result import Result
from qnet.model.units import Dimension, Units
from qnet.reports.figure_cells import queue_name
from qnet.reports.timeline_focus import networks_of


def span(values: Iterable[float], dimension: Dimension, units: Units, digits: int = 3) -> str:
    """``12 to 40``, or one value if they all read alike."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(units.show(one, dimension, digits) for one in (ordered[0], ordered[-1])))


def averaged_network(model: Model, result: Result) -> Network:
    """Rates are averages over time, and routes over the jobs that take them. Each station is at its largest."""
    networks = networks_of(model)
    stations = {
        name: max((one.stations[name] for one in networks), key=lambda one: (one.replicas, one.servers))
        for name in networks[0].stations
    }
    classes = zip(*(network.workloads for network in networks), strict=True)
    return Network(stations, tuple(_averaged_work(works, result) for works in classes))


def _averaged_work(works: Sequence[Workload], result: Result) -> Workload:
    weights = [(period.end - period.start) / result.periods[-1].end for period in result.periods]
    streams = tuple(
        same[0]._replace(rate=sum(one.rate * weight for one, weight in zip(same, weights, strict=True)))
        for same in zip(*(work.streams for work in works), strict=True)
    )

    def averaged(tables: Sequence[Routing | None], flow_of: Callable[[NodeResult], float]) -> Routing | None:
        if all(table == tables[0] for table in tables):
            return tables[0]
        scopes = [period._scopes()[works[0].name]._nodes_and_operations() for period in result.periods]
        rows = {}
        for name in dict.fromkeys(name for table in tables for name in table or ()):
            flows = [weight * flow_of(scope[name]) for weight, scope in zip(weights, scopes, strict=True)]
            rows[name] = _mixed(
                [(table or {}).get(name, {}) for table in tables], flows if any(flows) else weights
            )
        return rows

    return works[0]._replace(
        streams=streams,
        routing=averaged([work.routing for work in works], lambda node: node.throughput or 0.0),
        overflow=averaged(
            [work.overflow for work in works],
            lambda node: (node.arrival_rate or 0.0) * (node.loss_probability or 0.0),
        ),
    )


def _mixed(rows: Sequence[Mapping[str, float]], weights: Sequence[float]) -> dict[str, float]:
    shares: dict[str, float] = {}
    total = sum(weights)
    for row, weight in zip(rows, weights, strict=True):
        for target, share in row.items():
            shares[target] = shares.get(target, 0.0) + share * weight / total
    return shares


def node_words(periods: Sequence[Network], name: str, node: NodeResult, units: Units) -> list[str]:
    """A node's queue, or its servers where they change; and any service time that changes."""
    stations = [network.stations[name] for network in periods]
    servers = span((one.servers for one in stations), "number", units)
    replicas = span((one.replicas for one in stations), "number", units)
    words = [queue_name(node)]
    if " to " in servers + replicas:
        words = [f"{servers} server{'' if servers == '1' else 's'}"]
        words = words if replicas == "1" else [f"{replicas} replicas of {words[0]}"]
    means = [
        [work.service[operation].mean for work in works]
        for works in zip(*(network.workloads for network in periods), strict=True)
        for operation in works[0].service
        if works[0].node_of(operation) == name
    ]
    if changing := [mean for own in means if len(set(own)) > 1 for mean in own]:
        words.append(f"service {span(changing, 'time', units)}")
    return words


def source_words(periods: Sequence[Network], name: Work, is_finite: bool, units: Units) -> list[str]:
    """The arrivals or the users of one class. At a finite population, the stated rate is not that of arrivals."""
    works = [work for network in periods for work in network.workloads if work.name == name]
    if not works[0].is_closed:
        rates = (sum(stream.rate for stream in work.streams) for work in works)
        return ["<b>arrivals</b>", "" if is_finite else span(rates, "rate", units)]
    users = span((work.population or 0 for work in works), "number", units)
    thinks = [work.think_time.mean if work.think_time else 0.0 for work in works]
    think = f"think {span(thinks, 'time', units)}" if any(thinks) else ""
    return [f"<b>{users} user{'' if users == '1' else 's'}</b>", think]
